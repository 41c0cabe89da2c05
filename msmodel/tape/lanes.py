"""Eight numbers handled as one, so that a sweep written once runs at one point or at eight.

A sweep keeps a number for each node in a vector, or eight in a row of a matrix. After `raw`, `values[node]` is a float
for the first and `Lanes` for the second, and arithmetic works on both. LLVM turns `Lanes` into whatever vector
instructions the processor has. Each lane gets the same operations in the same order as a float, and so the same result.

A large tape is limited by memory, so four points are swept in four lanes. numba sees an array's number of axes but not
its shape, so those rows are told apart by a third axis.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

LANES = 8
FEW_LANES = 4
_WIDTH_BY_AXES = {2: LANES, 3: FEW_LANES}


def zeros(rows: int, width: int) -> np.ndarray:
    """A vector if `width` is 1, or else a matrix whose rows do not straddle cache lines."""
    if width == 1:
        return np.zeros(rows)
    memory = np.zeros(rows * width + LANES)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + rows * width].reshape((rows, width) if width == LANES else (rows, 1, width))


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def _widened(builder: Any, value: Any, width: int) -> Any:
    """A float in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(ir.IntType(32), width), None))


@lower_cast(types.float64, _Lanes)
def _cast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _widened(builder, value, target.width)


def _raw_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types([_raw_type(member) for member in kind], getattr(kind, "instance_class", None))
    if not isinstance(kind, types.Array):
        return kind
    if kind.ndim > 1:
        return types.CPointer(_Lanes(_WIDTH_BY_AXES[kind.ndim]))
    return types.CPointer(types.int8 if kind.dtype == types.boolean else kind.dtype)


def _raw_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_raw_value(context, builder, field, builder.extract_value(value, k)) for k, field in enumerate(kind)]
        return context.make_tuple(builder, _raw_type(kind), members)
    if not isinstance(kind, types.Array):
        return value
    data = context.make_array(kind)(context, builder, value).data
    return builder.bitcast(data, context.get_value_type(_raw_type(kind)))


@intrinsic
def raw(_: Any, arrays: Any) -> Any:
    """A contiguous array, or a tuple of them, as bare pointers. A matrix must come from `zeros`, and holds `Lanes`.

    Subroutines that take pointers compile in half the time.
    """
    return _raw_type(arrays)(arrays), lambda context, builder, _, given: _raw_value(context, builder, arrays, given[0])


@intrinsic
def cells(_: Any, memory: Any) -> Any:
    """The numbers one by one, and how many a node has: lane l of node n is at `n * width + l`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = context.get_constant(types.intp, memory.dtype.width if isinstance(memory.dtype, _Lanes) else 1)
        numbers = builder.bitcast(arguments[0], ir.DoubleType().as_pointer())
        return context.make_tuple(builder, signature.return_type, [numbers, width])

    return types.Tuple([types.CPointer(types.float64), types.intp])(memory), generate


@intrinsic
def weighted(_: Any, weight: Any, value: Any) -> Any:
    """The product, but 0 for a weight of 0 even if the value is infinite."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(arguments[0].type, None)
        return builder.select(builder.fcmp_ordered("==", arguments[0], zero), zero, builder.fmul(*arguments))

    return weight(weight, value), generate


@intrinsic
def is_zero(_: Any, value: Any) -> Any:
    """In every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        differs = builder.fcmp_unordered("!=", arguments[0], ir.Constant(arguments[0].type, None))
        bits = builder.bitcast(differs, ir.IntType(value.width)) if isinstance(value, _Lanes) else differs
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(value), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = list(arguments)
        if isinstance(value, _Lanes):
            parts = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(value.width)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(value), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    sides = [(_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes)]

    def result(x: Any, y: Any) -> _Lanes | None:
        kinds = {x, y} - {types.float64}
        return kinds.pop() if len(kinds) == 1 and all(isinstance(kind, _Lanes) for kind in kinds) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = signature.return_type.width
        return getattr(builder, instruction)(*(_widened(builder, argument, width) for argument in arguments))

    type_callable(operation)(lambda context: result)
    for pair in sides:
        lower_builtin(operation, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
