"""The one way to compile, by Numba. Numba is optional, so every computation also has a NumPy form.

To write a kernel:

1. Write the NumPy form first, and profile. A kernel is worth its upkeep only if a user would notice.
2. Write the loops in a module whose name ends in `_kernels`, beside their caller. Mark the function that
   Python calls with `@kernel`, and annotate each argument with a type from `array_types`, or with `int`,
   `float`, `complex` or `bool`. Mark each function that it calls with `@callee`.

       @kernel
       def add_squares(values: Floats, total: Doubles) -> None:
           for i in range(len(total)):
               total[i] += values[i] * values[i]

3. Give the NumPy form the same arguments, and mark it. Callers just call this function.

       @replaced_by(meter_kernels.add_squares)
       def add_squares(values: np.ndarray, total: np.ndarray) -> None:
           total += np.square(values)

   Where a whole class has a compiled subclass, `choose` picks between the two.
4. Call `load_kernels(meter_kernels)` in the constructor of whatever uses it. Otherwise the first call
   compiles it, in mid-stream.
5. Test that both forms agree, with `both_ways` from `tests/numpy_forms.py`.

A kernel checks no index, so its caller answers for the arrays' sizes; `NUMBA_BOUNDSCHECK=1` turns the checks
on. It takes only contiguous arrays of exactly its types, which `as_argument` makes. The constants that it
reads are compiled in. `CRMOOP_NO_NUMBA=1` forces the NumPy forms.
"""

from .array_types import (
    Bools,
    Bytes,
    Bytes2,
    Bytes3,
    ConstBytes,
    ConstDoubles,
    ConstDoubles2,
    ConstInts,
    ConstPoints,
    Doubles,
    Doubles2,
    Doubles3,
    Floats,
    Floats2,
    Gains,
    Gains2,
    Ints,
    Ints2,
    Points,
    Points2,
    Ratios,
    Shorts2,
    Shorts3,
    UnsignedShorts,
    Words2,
    as_argument,
)
from .choice import choose, forget_choices, machine_code, replaced_by
from .decorators import callee, kernel
from .loader import load_kernels, numba_wanted

__all__ = [
    "Bools",
    "Bytes",
    "Bytes2",
    "Bytes3",
    "ConstBytes",
    "ConstDoubles",
    "ConstDoubles2",
    "ConstInts",
    "ConstPoints",
    "Doubles",
    "Doubles2",
    "Doubles3",
    "Floats",
    "Floats2",
    "Gains",
    "Gains2",
    "Ints",
    "Ints2",
    "Points",
    "Points2",
    "Ratios",
    "Shorts2",
    "Shorts3",
    "UnsignedShorts",
    "Words2",
    "as_argument",
    "callee",
    "choose",
    "forget_choices",
    "kernel",
    "load_kernels",
    "machine_code",
    "numba_wanted",
    "replaced_by",
]
