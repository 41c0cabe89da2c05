"""A tape of scalar operations, with the sweeps that give its values and derivatives. It knows nothing of ecology.

Other packages use only the names below.
"""

from msmodel.tape import symbolic
from msmodel.tape.builder import NodeLike, Nodes, Tape, distinct
from msmodel.tape.exponential import matrix_exponential, matrix_product
from msmodel.tape.functions import call, inverse_link, log_slope, log_sum_exp, shares
from msmodel.tape.jit import c_function, kernel, subroutine
from msmodel.tape.lanes import LANES, raw
from msmodel.tape.native import NativeFunction
from msmodel.tape.operations import AT_LEAST, ONE, PATH, SUM, UNKNOWN, ZERO
from msmodel.tape.paths import Walks, sum_paths
from msmodel.tape.program import Program, Values
from msmodel.tape.second_order import SecondOrder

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
    "matrix_exponential",
    "matrix_product",
    "raw",
    "shares",
    "subroutine",
    "sum_paths",
    "symbolic",
]
