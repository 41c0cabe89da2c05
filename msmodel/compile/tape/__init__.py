"""A tape of scalar operations, with the sweeps that give its values and derivatives. It knows nothing of ecology.

Other packages use only the names below.
"""

from msmodel.compile.tape import symbolic
from msmodel.compile.tape.builder import NodeLike, Nodes, Tape, distinct
from msmodel.compile.tape.functions import call, inverse_link, log_slope, log_sum_exp, shares
from msmodel.compile.tape.jit import c_function, kernel, subroutine
from msmodel.compile.tape.lanes import LANES, raw
from msmodel.compile.tape.native import NativeFunction
from msmodel.compile.tape.operations import AT_LEAST, ONE, PATH, SUM, UNKNOWN, ZERO
from msmodel.compile.tape.paths import Walks, sum_paths
from msmodel.compile.tape.program import Program, Values
from msmodel.compile.tape.second_order import SecondOrder

__all__ = [
    "AT_LEAST",
    "LANES",
    "ONE",
    "PATH",
    "SUM",
    "UNKNOWN",
    "ZERO",
    "NativeFunction",
    "NodeLike",
    "Nodes",
    "Program",
    "SecondOrder",
    "Tape",
    "Values",
    "Walks",
    "c_function",
    "call",
    "distinct",
    "inverse_link",
    "kernel",
    "log_slope",
    "log_sum_exp",
    "raw",
    "shares",
    "subroutine",
    "sum_paths",
    "symbolic",
]
