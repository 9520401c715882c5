"""SIMD vectors for the FFT, whose shuffles the compiler's own vectoriser cannot find.

A vector holds `FLOATS` float32s, each in a lane, and has `+`, `-` and `*` lane by lane. A number beside a
vector stands for that number in every lane. LLVM turns them into whatever the processor has.

This module only names the operations, so it needs no Numba. `lanes_llvm` writes their instructions.
"""

from dataclasses import dataclass
from typing import Any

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
#: `filled(number)` has a float32 in every lane.
filled = LaneOperation("filled")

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
