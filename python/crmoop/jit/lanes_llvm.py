"""The LLVM instructions behind `lanes`, as Numba intrinsics. Importing this imports Numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model, typeof_impl

from .lanes import FLOATS, SHORTS, LaneOperation

intrinsic: Callable[[Any], Any] = extending.intrinsic  # whose own annotation counts `typing` as an argument


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.count = {types.int16: SHORTS, types.float32: FLOATS}[element]
        super().__init__(f"Lanes({element} x {self.count})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Lanes(array_type.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _order(places: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    if given == lanes:
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, lanes.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, empty, _order([0] * lanes.count))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=array.dtype.bitwidth // 8)

    return _Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(
            values[2], _pointer(context, builder, array, *values[:2]), align=array.dtype.bitwidth // 8
        )

    return types.none(array, types.int64, _Lanes(array.dtype)), generate


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """An int16 or a float32 in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], number, signature.return_type)

    return _Lanes(number)(number), generate


def _typed(build: Callable[..., Any], *given: Any) -> Any:
    """An intrinsic's signature and code, for lanes of one type among numbers. `build` gets only lanes."""
    kinds = {kind for kind in given if not isinstance(kind, types.Number)}
    if len(kinds) != 1 or not isinstance(lanes := kinds.pop(), _Lanes):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, lanes.element, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return lanes(*given), generate


def _operator(function: Callable[..., Any], on_integers: str, on_floats: str = "") -> None:
    def build(builder: Any, element: Any, first: Any, second: Any) -> Any:
        if element == types.float32:  # a product and a sum may become one instruction
            return getattr(builder, on_floats)(first, second, flags=("contract",))
        return getattr(builder, on_integers)(first, second)

    @intrinsic
    def instruction(typing: Any, first: Any, second: Any) -> Any:
        return _typed(build, first, second)

    @overload(function)
    def _(first, second):  # type: ignore[no-untyped-def]  # Numba wants both signatures the same
        return (lambda first, second: instruction(first, second)) if _typed(build, first, second) else None


_operator(operator.add, "add", "fadd")
_operator(operator.sub, "sub", "fsub")
_operator(operator.mul, "mul", "fmul")
_operator(operator.xor, "xor")
_operator(operator.rshift, "ashr")


def _choice(comparison: str) -> Any:
    def build(builder: Any, element: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.icmp_signed(comparison, first, second), then, otherwise)

    @intrinsic
    def choose(typing: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
        return _typed(build, first, second, then, otherwise)

    return choose


@intrinsic
def excess(typing: Any, first: Any, second: Any) -> Any:
    """max(first - second, 0), for integers that are taken as unsigned."""

    def build(builder: Any, element: Any, first: Any, second: Any) -> Any:
        is_more = builder.icmp_unsigned(">", first, second)
        return builder.select(is_more, builder.sub(first, second), first.type(None))

    return _typed(build, first, second)


def _shuffle(*places: int) -> Any:
    """Picks floats from two vectors, whose lanes are numbered on from the first into the second."""

    @intrinsic
    def pick(typing: Any, first: Any, second: Any) -> Any:
        return _typed(
            lambda builder, _, *both: builder.shuffle_vector(*both, _order([*places])), first, second
        )

    return pick


_INTRINSICS = {
    "load": load,
    "store": store,
    "filled": filled,
    "where_less": _choice("<"),
    "where_equal": _choice("=="),
    "excess": excess,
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
