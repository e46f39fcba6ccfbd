"""A row of `LANES` numbers as a single value inside compiled kernels, with arithmetic.

LLVM spreads such a value over the processor's vector registers, whatever their width. Left to find
short loops over rows itself, it spends more time proving that they do not overlap than adding them.
Lanes are single or double precision, as the array they came from. A plain number takes their precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.extending import intrinsic, models, overload, register_model

LANES = 64

# numba's extension interface is untyped.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_overload: Callable[..., Any] = overload
_register_model: Callable[..., Any] = register_model
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_Type: Any = types.Type
_Model: Any = models.PrimitiveModel


class _Lanes(_Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes{LANES}x{dtype}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.dtype == types.float64 else ir.FloatType(), LANES)


class _LanesModel(_Model):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, front_type.vector)


_register_model(_Lanes)(_LanesModel)


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and isinstance(array.dtype, types.Float)


def _address(context: Any, builder: Any, array: Any, arguments: Any) -> Any:
    data = context.make_array(array)(context, builder, arguments[0]).data
    start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(LANES))])
    return builder.bitcast(start, _Lanes(array.dtype).vector.as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    if given == wanted:
        return value
    if isinstance(given, _Lanes):
        return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, wanted.vector)
    number = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(wanted.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """The `row`th run of `LANES` numbers in a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=4)

    return (_Lanes(array.dtype)(array, types.intp), generate) if _holds_rows(array) else None


@_intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite that run, with lanes or with one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _as_lanes(context, builder, arguments[2], value, _Lanes(array.dtype))
        builder.store(lanes, _address(context, builder, array, arguments), 4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), generate) if _holds_rows(array) else None


@_intrinsic
def root(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{LANES}f{value.dtype.bitwidth}"
        return builder.call(
            _declare(builder.module, ir.FunctionType(value.vector, [value.vector]), name), arguments
        )

    return (value(value), generate) if isinstance(value, _Lanes) else None


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    @_intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        wide = max(
            (side for side in (left, right) if isinstance(side, _Lanes)), key=lambda side: side.dtype.bitwidth
        )

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sides = zip(arguments, signature.args, strict=True)
            return instruction(builder, *(_as_lanes(context, builder, *side, wide) for side in sides))

        return wide(left, right), generate

    return combine


larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@_intrinsic
def by_sign(typing: Any, test: Any, negative: Any, otherwise: Any) -> Any:
    """In each lane, `negative` where `test` is below zero, and `otherwise` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = (
            _as_lanes(context, builder, *side, test)
            for side in zip(arguments[1:], signature.args[1:], strict=True)
        )
        return builder.select(builder.fcmp_ordered("<", arguments[0], test.vector(None)), *options)

    return (test(test, negative, otherwise), generate) if isinstance(test, _Lanes) else None


def _define(symbol: Callable[[Any, Any], Any], name: str) -> None:
    combine = _binary(lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",)))

    def choose(left: Any, right: Any) -> Any:
        if any(isinstance(side, _Lanes) for side in (left, right)):
            return lambda left, right: combine(left, right)
        return None

    _overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
