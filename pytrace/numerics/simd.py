"""SIMD vectors inside compiled kernels: `WIDTH` numbers as a single value, with arithmetic.

A kernel reads as if it worked on one species, and works on `WIDTH` of them. An array of vectors has the species
along its last axis: `load(array, k)` is its kth vector, and `store(array, k, value)` overwrites that. A table with
more columns than `WIDTH` is worked on in blocks, each a slice of its columns.

LLVM spreads a vector over the processor's registers, whatever their size. Left to find short loops over species
itself, it spends more time proving that the arrays do not overlap than adding them. A vector is single or double
precision, as the array it came from, and a plain number takes the precision of the vector that it meets.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import IS_DISABLED, inlined

WIDTH = 64
"""Several registers' worth, so that the processor has independent work while one division is under way."""
PARTS = 2
"""A loop that holds several vectors at once works on a part of each, since they would not all fit in the registers."""
CACHE_LINE = 64
"""Bytes, on x86 and most Arm processors."""

Vector = Any
"""Exists only in compiled code."""

# numba's extension interface is untyped.
_type_callable: Callable[..., Any] = type_callable
_lower_builtin: Callable[..., Any] = lower_builtin
_register_model: Callable[..., Any] = register_model
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_Type: Any = types.Type
_Model: Any = models.PrimitiveModel


def _refuse(*arguments: Any) -> Any:
    raise InputError(
        "pytrace needs numba's compiler for this, and NUMBA_DISABLE_JIT turns it off. Unset that variable."
    )


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that is written as machine instructions, and so has no form in plain Python."""
    return _refuse if IS_DISABLED else cast(Callable[..., Any], intrinsic(definition))


class _VectorType(_Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Vector{width}x{dtype}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.is_double else ir.FloatType(), self.width)

    @property
    def is_double(self) -> bool:
        return bool(self.dtype == types.float64)


class _VectorModel(_Model):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, front_type.llvm)


_register_model(_VectorType)(_VectorModel)


def _widest(*operands: Any) -> Any:
    """The type of the vector with the highest precision, or None if there is no vector."""
    vectors = [operand for operand in operands if isinstance(operand, _VectorType)]
    return max(vectors, key=lambda vector: vector.is_double, default=None)


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.layout == "C" or array.ndim == 2)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, width: int = WIDTH) -> Any:
    parts = context.make_array(array_type)(context, builder, array)
    stride = index.type(width * array_type.dtype.bitwidth // 8)
    if array_type.layout != "C":  # a block
        stride = builder.extract_value(parts.strides, 0)
    start = builder.gep(builder.bitcast(parts.data, ir.IntType(8).as_pointer()), [builder.mul(index, stride)])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(array_type.dtype), width).as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    """Change a vector's precision, or repeat a number."""
    if given == wanted:
        return value
    if isinstance(given, _VectorType):
        convert = builder.fpext if wanted.is_double else builder.fptrunc
        return convert(value, wanted.llvm)
    number = context.cast(builder, value, given, wanted.dtype)
    in_first_place = builder.insert_element(wanted.llvm(ir.Undefined), number, ir.IntType(32)(0))
    all_from_first_place = ir.VectorType(ir.IntType(32), wanted.width)(None)
    return builder.shuffle_vector(in_first_place, in_first_place, all_from_first_place)


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `index`th run of `WIDTH` numbers in a contiguous array, or that row of a block. Bytes become singles."""
    is_whole = _holds_vectors(array) and array.dtype == types.int8

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, array, *arguments), align=1)
        return builder.sitofp(values, signature.return_type.llvm) if is_whole else values

    if not _holds_vectors(array):
        return None
    return _VectorType(types.float32 if is_whole else array.dtype)(array, types.intp), generate


@_intrinsic
def load_part(typing: Any, array: Any, index: Any) -> Any:
    """The `index`th of the shorter runs that are `PARTS` to a vector. They can be added, multiplied and stored."""
    part = _VectorType(array.dtype, WIDTH // PARTS)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1], part.width), align=4
        )

    return (part(array, types.intp), generate) if array.layout == "C" else None


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Overwrite that run, with a vector or with one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *place, stored = arguments
        width = value.width if isinstance(value, _VectorType) else WIDTH
        vector = _as_vector(context, builder, stored, value, _VectorType(array.dtype, width))
        builder.store(vector, _address(context, builder, array, place[0], place[1], width), align=4)
        return context.get_dummy_value()

    if not _holds_vectors(array):
        return None
    return types.none(array, types.intp, value), generate


@_intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        function = _declare(builder.module, ir.FunctionType(value.llvm, [value.llvm]), name)
        return builder.call(function, arguments)

    if not isinstance(value, _VectorType):
        return None
    return value(value), generate


@_intrinsic
def where_negative(typing: Any, test: Any, negative: Any, otherwise: Any) -> Any:
    """As `numpy.where(test < 0, negative, otherwise)`."""
    result = _widest(test, negative, otherwise)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_negative = builder.fcmp_ordered("<", arguments[0], test.llvm(None))
        if_so = _as_vector(context, builder, arguments[1], signature.args[1], result)
        if_not = _as_vector(context, builder, arguments[2], signature.args[2], result)
        return builder.select(is_negative, if_so, if_not)

    if not isinstance(test, _VectorType):
        return None
    return result(test, negative, otherwise), generate


def _on_pair(instruction: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """An operation on two vectors, or a vector and a number, in the higher of their precisions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _as_vector(context, builder, arguments[0], signature.args[0], signature.return_type)
        second = _as_vector(context, builder, arguments[1], signature.args[1], signature.return_type)
        return instruction(builder, first, second)

    return generate


def _choice(comparison: str) -> Callable[..., Any]:
    """The first operand if the comparison holds, and otherwise the second, as when either is NaN."""
    generate = _on_pair(lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b))
    return _intrinsic(lambda typing, left, right: (_widest(left, right)(left, right), generate))


maximum = _choice(">")
minimum = _choice("<")


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Directly as an instruction. An overload would be compiled as a function, for each pair of types."""
    generate = _on_pair(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    _type_callable(symbol)(lambda context: lambda left, right: _widest(left, right))
    for operands in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        _lower_builtin(symbol, *operands)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def polynomial(single: Sequence[float], double: Sequence[float]) -> Callable[[Vector], Vector]:
    """A function of a vector, with coefficients for each precision. The highest power comes first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        value, *rest = (
            vector.llvm([float(each)] * WIDTH) for each in (double if vector.is_double else single)
        )
        for coefficient in rest:  # Horner's rule
            product = builder.fmul(value, arguments[0], flags=("contract",))
            value = builder.fadd(product, coefficient, flags=("contract",))
        return value

    return _intrinsic(lambda typing, value: (value(value), generate))


class _Format:
    """How IEEE 754 lays out each number of a vector: a sign, an exponent with a bias added, and a fraction."""

    def __init__(self, vector: _VectorType) -> None:
        self.integers = ir.VectorType(ir.IntType(vector.dtype.bitwidth), WIDTH)
        fraction_bits, self.bias = (52, 1023) if vector.is_double else (23, 127)
        self.shift = self.integers([fraction_bits] * WIDTH)
        self.base = 2.0**fraction_bits
        """A small whole number that is added to this fills the last bits of the fraction."""


@_intrinsic
def power_of_two(typing: Any, whole: Any) -> Any:
    """For whole numbers within the exponent's range."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout = _Format(whole)
        in_last_bits = builder.fadd(arguments[0], whole.llvm([layout.base + layout.bias] * WIDTH))
        return builder.bitcast(
            builder.shl(builder.bitcast(in_last_bits, layout.integers), layout.shift), whole.llvm
        )

    return whole(whole), generate


@_intrinsic
def binary_exponent(typing: Any, value: Any) -> Any:
    """floor(log2(value)), for positive numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout = _Format(value)
        biased = builder.lshr(builder.bitcast(arguments[0], layout.integers), layout.shift)
        base = builder.bitcast(value.llvm([layout.base] * WIDTH), layout.integers)
        in_last_bits = builder.bitcast(builder.or_(biased, base), value.llvm)
        return builder.fsub(in_last_bits, value.llvm([layout.base + layout.bias] * WIDTH))

    return value(value), generate


@inlined
def zeros(count: int) -> Floats:
    """`count` vectors that start on a cache line, so that no load straddles two lines."""
    padded = np.zeros(count * WIDTH + CACHE_LINE // 8)
    start = (-np.intp(padded.ctypes.data) % CACHE_LINE) // 8
    return padded[start : start + count * WIDTH]


def empty(*shape: int, columns: int = WIDTH, dtype: DTypeLike = float) -> Floats:
    """The same from Python, with the shape (*shape, columns), and not filled."""
    size = math.prod(shape) * columns * np.dtype(dtype).itemsize
    padded = np.empty(size + CACHE_LINE, np.uint8)
    start = -padded.__array_interface__["data"][0] % CACHE_LINE
    return padded[start : start + size].view(dtype).reshape(*shape, columns)


@inlined
def add_to(array: Floats, index: int, value: Vector) -> None:
    store(array, index, load(array, index) + value)


@inlined
def multiply_into(array: Floats, index: int, value: Vector) -> None:
    store(array, index, load(array, index) * value)
