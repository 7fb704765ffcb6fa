"""Processor instructions that kernels need and Numba does not offer, through its extension API.

A vector has 256 bits: eight float32 numbers, or else 32 signed bytes. LLVM maps it to whatever
registers the processor has. Vectors have + and -; those of numbers also have *, and those of bytes
&, |, ^ and ~. We write them by hand where loops are too short for LLVM to vectorise well.

Nothing here checks bounds, and arrays must be contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

BITS = 256
BYTES_PER_VECTOR = BITS // 8
FLOATS_PER_VECTOR = BITS // 32

Vector = Any


class _VectorType(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        super().__init__(f"vector of {count} {element}")
        self.element, self.count = element, count


_BYTES = _VectorType(types.int8, BYTES_PER_VECTOR)
_FLOATS = _VectorType(types.float32, FLOATS_PER_VECTOR)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _from_values(generate: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `generate(builder, *values)` to the form in which Numba asks for code."""
    return lambda target, builder, signature, values: generate(builder, *values)


def _data(target: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Point at the first cell of the array that is the first argument."""
    return target.make_array(signature.args[0])(target, builder, values[0]).data


@intrinsic
def address_of(context: Any, array: Any) -> Any:
    return types.CPointer(array.dtype)(array), _data


# Single words


@intrinsic
def load_word(context: Any, buffer: Any, offset: Any) -> Any:
    """Read eight bytes of a uint8 array as one number, at any alignment."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(_data(target, builder, signature, values), [values[1]])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(buffer, types.int64), generate


@intrinsic
def count_ones(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), _from_values(ir.IRBuilder.ctpop)


@intrinsic
def trailing_zeros(context: Any, word: Any) -> Any:
    """Count the zero bits below the lowest one: 64 if there is none."""
    return types.int64(types.uint64), _from_values(
        lambda builder, value: builder.cttz(value, ir.IntType(1)(0))
    )


# Making and storing vectors


def _vector_address(target: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    pointer = target.get_value_type(kind).as_pointer()
    first = builder.bitcast(_data(target, builder, signature, values), pointer)
    return builder.gep(first, [values[1]])


def _shuffled(builder: Any, vector: Any, sources: list[int]) -> Any:
    order = ir.VectorType(ir.IntType(32), len(sources))(sources)
    return builder.shuffle_vector(vector, vector, order)


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """Read the vector with this index: numbers from a float32 array, and bytes from any other."""
    kind = _FLOATS if array.dtype == types.float32 else _BYTES

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(target, builder, signature, values, kind), align=1)

    return kind(array, types.int64), generate


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _vector_address(target, builder, signature, values, vector)
        builder.store(values[2], address, align=1)
        return target.get_dummy_value()

    return types.none(array, types.int64, vector), generate


@intrinsic
def repeat(context: Any, value: Any) -> Any:
    """Fill a vector of numbers with a float, or a vector of bytes with an integer."""
    kind = _FLOATS if isinstance(value, types.Float) else _BYTES

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = target.get_value_type(kind)(None)
        first = builder.insert_element(zeros, values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * kind.count)

    return kind(kind.element), generate


# Element by element


def _holds_floats(value: Any) -> bool:
    return isinstance(value.type.element, ir.FloatType)


def _compare(builder: Any, relation: str, first: Any, second: Any) -> Any:
    compare = builder.fcmp_ordered if _holds_floats(first) else builder.icmp_signed
    return compare(relation, first, second)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(_compare(builder, ">", first, second), first, second)


@intrinsic
def larger(context: Any, first: Any, second: Any) -> Any:
    return first(first, first), _from_values(_larger)


@intrinsic
def smaller(context: Any, first: Any, second: Any) -> Any:
    return first(first, first), _from_values(
        lambda builder, a, b: builder.select(_compare(builder, "<", a, b), a, b)
    )


@intrinsic
def exceeds(context: Any, first: Any, second: Any) -> Any:
    """Give 1.0 where the first number is above the second, and 0.0 elsewhere."""
    return _FLOATS(_FLOATS, _FLOATS), _from_values(
        lambda builder, a, b: builder.uitofp(_compare(builder, ">", a, b), a.type)
    )


@intrinsic
def equal(context: Any, first: Any, second: Any) -> Any:
    """Set all bits of the bytes that are equal."""
    return _BYTES(_BYTES, _BYTES), _from_values(
        lambda builder, a, b: builder.sext(_compare(builder, "==", a, b), a.type)
    )


def _define_operator(symbol: Any, generators: dict[_VectorType, Callable[..., Any]]) -> None:
    def binary(first: Any, second: Any) -> Any:
        return first if first == second and first in generators else None

    def unary(only: Any) -> Any:
        return binary(only, only)

    operands = 1 if symbol is operator.invert else 2
    type_callable(symbol)(lambda context: unary if operands == 1 else binary)
    lower_builtin(symbol, *[_VectorType] * operands)(
        lambda target, builder, signature, values: generators[signature.args[0]](builder, *values)
    )


def _inverted(builder: Any, vector: Any) -> Any:
    return builder.xor(vector, vector.type([-1] * BYTES_PER_VECTOR))


_define_operator(operator.add, {_BYTES: ir.IRBuilder.add, _FLOATS: ir.IRBuilder.fadd})
_define_operator(operator.sub, {_BYTES: ir.IRBuilder.sub, _FLOATS: ir.IRBuilder.fsub})
_define_operator(operator.mul, {_FLOATS: ir.IRBuilder.fmul})
_define_operator(operator.and_, {_BYTES: ir.IRBuilder.and_})
_define_operator(operator.or_, {_BYTES: ir.IRBuilder.or_})
_define_operator(operator.xor, {_BYTES: ir.IRBuilder.xor})
_define_operator(operator.invert, {_BYTES: _inverted})


# From a vector to one value


def _reduced(combine: Callable[..., Any]) -> Any:
    def generate(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partners = [place ^ distance for place in range(FLOATS_PER_VECTOR)]
            vector = combine(builder, vector, _shuffled(builder, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_FLOATS), _from_values(generate)


@intrinsic
def total(context: Any, vector: Any) -> Any:
    return _reduced(ir.IRBuilder.fadd)


@intrinsic
def largest(context: Any, vector: Any) -> Any:
    return _reduced(_larger)


@intrinsic
def signs(context: Any, vector: Any) -> Any:
    """Return a bit for each byte, set if the byte is negative."""

    def generate(builder: Any, value: Any) -> Any:
        return builder.bitcast(_compare(builder, "<", value, value.type(None)), ir.IntType(32))

    return types.uint32(_BYTES), _from_values(generate)


@intrinsic
def any_set(context: Any, vector: Any) -> Any:
    def generate(builder: Any, value: Any) -> Any:
        whole = ir.IntType(BITS)
        return builder.icmp_unsigned("!=", builder.bitcast(value, whole), whole(0))

    return types.boolean(_BYTES), _from_values(generate)
