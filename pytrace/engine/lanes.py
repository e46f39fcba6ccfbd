"""A row of `LANES` numbers as a single value inside compiled kernels, with +, - and *.

LLVM spreads such a value over the processor's vector registers, whatever their width. Left to find
short loops over rows itself, it spends more time proving that they do not overlap than adding them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.extending import intrinsic, models, overload, register_model

LANES = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

# numba's extension interface is untyped.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_overload: Callable[..., Any] = overload
_register_model: Callable[..., Any] = register_model
_Type: Any = types.Type
_Model: Any = models.PrimitiveModel


class _LanesType(_Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


class _LanesModel(_Model):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


_register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(LANES))])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """The `row`th run of `LANES` numbers in a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes(array, types.intp), generate) if _holds_rows(array) else None


@_intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite that run, with lanes or with one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(_spread(builder, arguments[2]), _address(context, builder, signature, arguments), 8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), generate) if _holds_rows(array) else None


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @_intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_spread(builder, argument) for argument in arguments]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        if _lanes in (left, right) and {left, right} <= {_lanes, types.float64}:
            return lambda left, right: combine(left, right)
        return None

    _overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
