"""A numba type for one number of each of 16 particles, held in vector registers.

Arithmetic on `Lanes` reads like that on floats and always compiles to SIMD instructions, with sums
kept in registers. Matrix sizes can therefore stay run-time values: one compilation serves every
model. A `Matrix` is a view of an array whose last axis is the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from eigenwatch.tasks.tracking.kernels.compiling import intrinsic
from eigenwatch.tasks.tracking.kernels.layout import LANES

Lanes: TypeAlias = Any
Matrix: TypeAlias = Any

FLOATS = ir.VectorType(ir.DoubleType(), LANES)
WORDS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)
_VIEW = ir.LiteralStructType([FLOATS.as_pointer(), ir.IntType(64)])


class _LanesType(types.Type):
    pass


class _MatrixType(types.Type):
    pass


lanes_type, matrix_type = _LanesType("Lanes"), _MatrixType("LanesMatrix")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MatrixType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VIEW))


def broadcast(builder: Any, value: Any) -> Any:
    vector = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(vector, value, _INDEX(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(_INDEX, LANES)(None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == lanes_type:
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float64))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return lower


def unary(emit: Callable[[Any, Any], Any], result: Any = lanes_type) -> Any:
    """A function of lanes, or of a number given to every lane, from the code that it emits."""
    return intrinsic(lambda _, value: (result(value), _lowering(emit)))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, left, right: (lanes_type(left, right), _lowering(emit)))


def _define_arithmetic(name: str, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    def result(left: Any, right: Any) -> Any:
        return lanes_type if lanes_type in (left, right) else None

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(function)(lambda _: result)
        for pair in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *pair)(_lowering(emit))


for _names in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(*_names)


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [value])

    return unary(emit)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _across_lanes(join: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        parts = [builder.extract_element(value, _INDEX(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            parts = [join(builder, *pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return unary(emit, types.float64)


spread = unary(lambda _, value: value)
sqrt, absolute, floor = map(_llvm_function, ("sqrt", "fabs", "floor"))
# Where the first argument is NaN, these two give the second.
maximum, minimum = _binary(_larger), _binary(_smaller)
total = _across_lanes(lambda builder, left, right: builder.fadd(left, right))
largest, smallest = _across_lanes(_larger), _across_lanes(_smaller)


@intrinsic
def view(_: Any, array: Any, first: Any, n_columns: Any) -> Any:
    """The lanes of a contiguous array from the `first` on, indexed as [i] or as [row, column]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(builder.bitcast(data, FLOATS.as_pointer()), [values[1]])
        return builder.insert_value(builder.insert_value(_VIEW(None), start, 0), values[2], 1)

    if array.layout != "C" or array.dtype != types.float64:
        return None
    return matrix_type(array, types.int64, types.int64), lower


@intrinsic
def gather(_: Any, cloud: Any, particles: Any, target: Any) -> Any:
    """Copy every row of 16 `particles` of a cloud (block, row, lane) into the matrix `target`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(cloud)(context, builder, values[0])
        chosen = context.make_array(particles)(context, builder, values[1]).data
        n_rows, columns = builder.extract_value(source.shape, 1), []
        width = n_rows.type(LANES)
        for lane in range(LANES):
            particle = builder.load(builder.gep(chosen, [_INDEX(lane)]))
            block = builder.mul(builder.udiv(particle, width), builder.mul(n_rows, width))
            columns.append(builder.add(block, builder.urem(particle, width)))
        with cgutils.for_range(builder, n_rows) as row:
            start, vector = builder.gep(source.data, [builder.mul(row.index, width)]), FLOATS(None)
            for lane, column in enumerate(columns):
                value = builder.load(builder.gep(start, [column]))
                vector = builder.insert_element(vector, value, _INDEX(lane))
            builder.store(vector, _address(builder, values[2], row.index), align=8)
        return context.get_dummy_value()

    return types.none(cloud, particles, target), lower


def _address(builder: Any, matrix: Any, index: Any) -> Any:
    if not isinstance(index.type, ir.IntType):
        row, column = cgutils.unpack_tuple(builder, index, 2)
        index = builder.add(builder.mul(row, builder.extract_value(matrix, 1)), column)
    return builder.gep(builder.extract_value(matrix, 0), [index])


type_callable(operator.getitem)(
    lambda _: lambda matrix, index: lanes_type if matrix == matrix_type else None
)
type_callable(operator.setitem)(
    lambda _: lambda matrix, index, value: types.none if matrix == matrix_type else None
)


@lower_builtin(operator.getitem, _MatrixType, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(builder, *values), align=8)


@lower_builtin(operator.setitem, _MatrixType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _as_lanes(context, builder, values[2], signature.args[2])
    builder.store(value, _address(builder, *values[:2]), align=8)
    return context.get_dummy_value()
