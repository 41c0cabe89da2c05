"""Sizes past which a BUGS model is refused at once."""

from msmodel.limits import Limit

NODES = Limit("nodes, or cells of arrays, in a BUGS model", 10_000_000)
READS = Limit("cells that the nodes of a BUGS model read", 50_000_000)
DIMENSIONS = Limit("dimensions of an array", 12)
WIDTH = Limit("combinations of states that one sum holds at once", 100_000)
PATHS = Limit("combinations of states that all the sums hold at once", 4_000_000)
TRANSITIONS = Limit("terms in all the sums over states", 20_000_000)
MATRIX = Limit("rows of an unknown matrix that is inverted, or unknown values that are sorted", 100)
MONITORED = Limit("monitored values", 25_000)
HIGHEST_COUNT = 5_000  # to which a count without a limit is summed
