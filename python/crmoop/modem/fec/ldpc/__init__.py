"""The LDPC codes of 5G NR (3GPP TS 38.212, 5.3.2 and 5.4.2.1), without its CRC and its bit interleaver."""

from .codes import Code, code
from .engine import is_fast, warm_up
from .rules import LLR_PER_NAT
from .sizes import MAX_INFO_BITS, max_info_bits
from .threshold import needed_information

__all__ = [
    "LLR_PER_NAT",
    "MAX_INFO_BITS",
    "Code",
    "code",
    "is_fast",
    "max_info_bits",
    "needed_information",
    "warm_up",
]
