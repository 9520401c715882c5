"""The LLVM instructions behind `lanes`, as Numba intrinsics. Importing this imports Numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model, typeof_impl

from .lanes import FLOATS, LaneOperation

intrinsic: Callable[[Any], Any] = extending.intrinsic  # whose own annotation counts `typing` as an argument


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(f"Lanes(float32 x {FLOATS})")


_LANES = _Lanes()
_VECTOR = ir.VectorType(ir.FloatType(), FLOATS)
_ALIGNMENT = 4  # bytes: a vector may start at any float


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    if array_type.dtype != types.float32:
        raise TypeError(f"lanes hold float32, not {array_type.dtype}")
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _order(places: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)


def _spread(context: Any, builder: Any, value: Any, given: Any) -> Any:
    """A value of the type `given` as a vector. A number goes into every lane."""
    if given == _LANES:
        return value
    number = context.cast(builder, value, given, types.float32)
    empty = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _order([0] * FLOATS))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=_ALIGNMENT)

    return _LANES(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=_ALIGNMENT)

    return types.none(array, types.int64, _LANES), generate


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], number)

    return _LANES(number), generate


def _typed(build: Callable[..., Any], *given: Any) -> Any:
    """An intrinsic's signature and code, or None unless it is `given` lanes, perhaps among numbers."""
    if {kind for kind in given if not isinstance(kind, types.Number)} != {_LANES}:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return _LANES(*given), generate


def _operator(function: Callable[..., Any], name_in_llvm: str) -> None:
    def build(builder: Any, first: Any, second: Any) -> Any:
        flags = ("contract",)  # a product and a sum may become one instruction
        return getattr(builder, name_in_llvm)(first, second, flags=flags)

    @intrinsic
    def instruction(typing: Any, first: Any, second: Any) -> Any:
        return _typed(build, first, second)

    @overload(function)
    def _(first, second):  # type: ignore[no-untyped-def]  # Numba wants both signatures the same
        return (lambda first, second: instruction(first, second)) if _typed(build, first, second) else None


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")


def _shuffle(*places: int) -> Any:
    """Picks floats from two vectors, whose lanes are numbered on from the first into the second."""

    def build(builder: Any, first: Any, second: Any) -> Any:
        return builder.shuffle_vector(first, second, _order([*places]))

    @intrinsic
    def pick(typing: Any, first: Any, second: Any) -> Any:
        return _typed(build, first, second)

    return pick


_INTRINSICS = {
    "load": load,
    "store": store,
    "filled": filled,
    "swapped": _shuffle(1, 0, 3, 2, 5, 4, 7, 6),
    "reals": _shuffle(0, 0, 2, 2, 4, 4, 6, 6),
    "imaginaries": _shuffle(1, 1, 3, 3, 5, 5, 7, 7),
    "evens": _shuffle(0, 1, 8, 9, 4, 5, 12, 13),
    "odds": _shuffle(2, 3, 10, 11, 6, 7, 14, 15),
    "fronts": _shuffle(0, 1, 2, 3, 8, 9, 10, 11),
    "backs": _shuffle(4, 5, 6, 7, 12, 13, 14, 15),
}


@typeof_impl.register(LaneOperation)
def _type_of(operation: LaneOperation, context: Any) -> Any:
    """To Numba, an operation is its intrinsic, with no call in between."""
    return cpu_target.typing_context.resolve_value_type(_INTRINSICS[operation.name])
