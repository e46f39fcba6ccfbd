"""SIMD vectors inside compiled kernels: `WIDTH` numbers as a single value, with arithmetic.

A kernel reads as if it worked on one species, and works on `WIDTH` of them. An array of vectors has the species
along its last axis: `load(array, k)` is its kth vector, and `store(array, k, value)` overwrites that.

LLVM spreads a vector over the processor's registers, whatever their size. Left to find short loops over species
itself, it spends more time proving that the arrays do not overlap than adding them. A vector is single or double
precision, as the array it came from, and a plain number takes the precision of the vector that it meets.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.extending import intrinsic, models, overload, register_model

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import IS_DISABLED, inlined

WIDTH = 64
"""Several registers' worth, so that the processor has independent work while one division is under way."""
CACHE_LINE = 64
"""Bytes, on x86 and most Arm processors."""

Vector = Any
"""Exists only in compiled code."""

# numba's extension interface is untyped.
_overload: Callable[..., Any] = overload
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
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector{WIDTH}x{dtype}")

    @property
    def llvm(self) -> Any:
        element = ir.DoubleType() if self.dtype == types.float64 else ir.FloatType()
        return ir.VectorType(element, WIDTH)


class _VectorModel(_Model):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, front_type.llvm)


_register_model(_VectorType)(_VectorModel)


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and isinstance(array.dtype, types.Float)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    start = builder.gep(data, [builder.mul(index, index.type(WIDTH))])
    return builder.bitcast(start, _VectorType(array_type.dtype).llvm.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    """Change a vector's precision, or repeat a number."""
    if given == wanted:
        return value
    if isinstance(given, _VectorType):
        convert = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
        return convert(value, wanted.llvm)
    number = context.cast(builder, value, given, wanted.dtype)
    in_first_place = builder.insert_element(wanted.llvm(ir.Undefined), number, ir.IntType(32)(0))
    all_from_first_place = ir.VectorType(ir.IntType(32), WIDTH)(None)
    return builder.shuffle_vector(in_first_place, in_first_place, all_from_first_place)


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `index`th run of `WIDTH` numbers in a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    if not _holds_vectors(array):
        return None
    return _VectorType(array.dtype)(array, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Overwrite that run, with a vector or with one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *place, stored = arguments
        vector = _as_vector(context, builder, stored, value, _VectorType(array.dtype))
        builder.store(vector, _address(context, builder, array, *place), align=4)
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

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_negative = builder.fcmp_ordered("<", arguments[0], test.llvm(None))
        if_so = _as_vector(context, builder, arguments[1], signature.args[1], test)
        if_not = _as_vector(context, builder, arguments[2], signature.args[2], test)
        return builder.select(is_negative, if_so, if_not)

    if not isinstance(test, _VectorType):
        return None
    return test(test, negative, otherwise), generate


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """An operation on two vectors, or a vector and a number, in the higher of their precisions."""

    @_intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        vectors = [side for side in (left, right) if isinstance(side, _VectorType)]
        result = max(vectors, key=lambda vector: vector.dtype.bitwidth)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _as_vector(context, builder, arguments[0], signature.args[0], result)
            second = _as_vector(context, builder, arguments[1], signature.args[1], result)
            return instruction(builder, first, second)

        return result(left, right), generate

    return combine


maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    combine = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, _VectorType) or isinstance(right, _VectorType):
            return lambda left, right: combine(left, right)
        return None

    _overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@inlined
def zeros(count: int) -> Floats:
    """`count` vectors that start on a cache line, so that no load straddles two lines."""
    padded = np.zeros(count * WIDTH + CACHE_LINE // 8)
    start = (-np.intp(padded.ctypes.data) % CACHE_LINE) // 8
    return padded[start : start + count * WIDTH]


def empty(*shape: int) -> Floats:
    """The same from Python, with the shape (*shape, WIDTH), and not filled."""
    size = math.prod(shape) * WIDTH
    padded = np.empty(size + CACHE_LINE // 8)
    start = (-padded.ctypes.data % CACHE_LINE) // 8
    return padded[start : start + size].reshape(*shape, WIDTH)


@inlined
def add_to(array: Floats, index: int, value: Vector) -> None:
    store(array, index, load(array, index) + value)


@inlined
def multiply_into(array: Floats, index: int, value: Vector) -> None:
    store(array, index, load(array, index) * value)


@inlined
def load_integers(array: Any, index: int, scratch: Floats) -> Vector:
    """Row `index` of an (index, WIDTH) array of integers, by way of one vector of doubles."""
    for j in range(WIDTH):
        scratch[j] = array[index, j]
    return load(scratch, 0)
