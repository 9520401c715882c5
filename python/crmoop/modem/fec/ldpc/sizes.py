"""Which base graph and lifting size a block gets (3GPP TS 38.212, 7.2.2 and 5.2.2).

The standard's limits of 292 and 3824 bits leave out its CRC of 16. A block here includes any CRC.
"""

from bisect import bisect_left

from .graph import INFO_COLUMNS, LIFTINGS

MIN_INFO_BITS = 24
MAX_INFO_BITS = 8448
MAX_RATE = 0.95  # the standard's receivers need not try above this (TS 38.214, 5.1.3)
GRAPH_2_RATE = 0.67  # up to which graph 2 takes any block that it holds

_GRAPH_2_BITS = 3840  # all that it holds
_SHORT_BITS = 308  # up to which graph 2 takes any rate
_LOW_RATE = 0.25  # up to which the standard cuts blocks to fit graph 2


def max_info_bits(rate: float) -> int:
    """The largest block that the standard uses at this code rate."""
    return _GRAPH_2_BITS if rate <= _LOW_RATE else MAX_INFO_BITS


def check(info_bits: int, rate: float) -> None:
    if not MIN_INFO_BITS <= info_bits <= MAX_INFO_BITS:
        raise ValueError(f"info_bits must be from {MIN_INFO_BITS} to {MAX_INFO_BITS}, not {info_bits}")
    if not 0 < rate <= MAX_RATE:
        raise ValueError(f"the code rate must be above 0 and at most {MAX_RATE}, not {rate:.4g}")


def base_graph(info_bits: int, rate: float) -> int:
    """The standard's choice, with two additions.

    A block longer than `max_info_bits(rate)` gets graph 1, which repeats bits below a rate of 1/3. So does a
    block that graph 2 would leave with Z / 2 redundant bits or fewer: too many of its core's parity bits
    would go unsent for the punctured columns to be recovered, even without noise. That takes a rate
    above 0.91.
    """
    if info_bits > (_GRAPH_2_BITS if rate <= GRAPH_2_RATE else _SHORT_BITS):
        return 1
    return 2 if round(info_bits / rate) - info_bits > lifting(2, info_bits) / 2 else 1


def lifting(graph: int, info_bits: int) -> int:
    """The smallest Z with K_b Z >= info_bits."""
    columns = INFO_COLUMNS[graph]
    if graph == 2 and info_bits <= 640:
        columns = 9 if info_bits > 560 else 8 if info_bits > 192 else 6
    return LIFTINGS[bisect_left(LIFTINGS, info_bits / columns)]
