"""SIMD vectors for kernels, where the compiler's own vectoriser cannot keep values in registers.

A vector holds `SHORTS` int16s or `FLOATS` float32s, each in a lane. Vectors have `+`, `-` and `*`, and
integer ones `^` and `>>`, lane by lane and in the element's own type. A number beside a vector stands for
that number in every lane. LLVM turns them into whatever the processor has, with the same results.

This module only names the operations, so it needs no Numba. `lanes_llvm` writes their instructions.
"""

from dataclasses import dataclass
from typing import Any

SHORTS = 32  # two AVX2 registers, so that one's latency hides behind the other's work
FLOATS = 8  # one AVX2 register, or four complex numbers


@dataclass(frozen=True)
class LaneOperation:
    """What compiled code alone can call."""

    name: str

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"lanes.{self.name} works only inside a compiled kernel")


#: `load(array, index)` takes a vector from a flat array, and `store(array, index, vector)` puts one back.
#: Neither checks its index.
load = LaneOperation("load")
store = LaneOperation("store")
#: `filled(number)` has an int16 or a float32 in every lane.
filled = LaneOperation("filled")

#: For integers: `where_less(a, b, x, y)` is `np.where(a < b, x, y)`, and `where_equal` is alike.
where_less = LaneOperation("where_less")
where_equal = LaneOperation("where_equal")
#: `excess(a, b)` is max(a - b, 0), for integers that are taken as unsigned.
excess = LaneOperation("excess")

#: For one vector of complex numbers, given twice: each number with its parts swapped, with its real part in
#: both places, and with its imaginary part in both places.
swapped = LaneOperation("swapped")
reals = LaneOperation("reals")
imaginaries = LaneOperation("imaginaries")

#: For the two vectors of complex numbers a b c d and e f g h:
evens = LaneOperation("evens")  # a e c g
odds = LaneOperation("odds")  # b f d h
fronts = LaneOperation("fronts")  # a b e f
backs = LaneOperation("backs")  # c d g h
