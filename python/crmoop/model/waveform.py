"""The OFDM waveform's dimensions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .checks import FieldError, number, positive, settle, whole

MAX_FFT_LEN = 65536


@dataclass(frozen=True)
class Waveform:
    """An OFDM waveform as GNU Radio's IFFT and cyclic prefixer emit it.

    Per-subcarrier vectors have `fft_len` entries, with DC at `fft_len // 2`.

    Args:
        fft_len: The number of subcarriers in the FFT.
        cp_len: Samples of cyclic prefix, at most `fft_len`.
        samp_rate: Samples a second.
        center_freq: The carrier frequency, in hertz.
        rolloff: The stock prefixer's window, at most `cp_len`: a raised cosine over `rolloff - 1` samples of
            the prefix. A longer one leaks less, but leaves less of the prefix for echoes.
        carriers: The signed indices of the subcarriers in use; by default, all.

    Examples:
        >>> Waveform(8, 2, 1e6, 900e6, carriers=[1, -2]).bins.tolist()
        [2, 5]
    """

    fft_len: int
    cp_len: int
    samp_rate: float
    center_freq: float
    rolloff: int = 0
    carriers: Sequence[int] = None  # type: ignore[assignment]  # never None once built

    def __post_init__(self) -> None:
        fft_len = whole("fft_len", self.fft_len, 1, MAX_FFT_LEN)
        cp_len = whole("cp_len", self.cp_len, 0, fft_len)
        rolloff = whole("rolloff", self.rolloff, 0)
        if rolloff > cp_len:
            raise FieldError("rolloff", f"({rolloff}) cannot be longer than cp_len ({cp_len})")
        settle(
            self,
            fft_len=fft_len,
            cp_len=cp_len,
            rolloff=rolloff,
            samp_rate=positive("samp_rate", self.samp_rate, 1e12),
            center_freq=number("center_freq", self.center_freq, 0, 1e13),
            carriers=_checked_carriers(self.carriers, fft_len),
        )

    @property
    def spacing(self) -> float:
        """Hertz between subcarriers."""
        return self.samp_rate / self.fft_len

    @property
    def symbol_len(self) -> int:
        """Samples from one symbol to the next, prefix included."""
        return self.fft_len + self.cp_len

    @property
    def symbol_time(self) -> float:
        """Seconds from one symbol to the next, prefix included."""
        return self.symbol_len / self.samp_rate

    @property
    def flank_len(self) -> int:
        """Samples by which the window makes neighbouring symbols overlap."""
        return max(self.rolloff - 1, 0)

    @cached_property
    def bins(self) -> np.ndarray:
        """Where the carriers in use sit in a per-subcarrier vector, ascending."""
        bins = np.array(self.carriers) + self.fft_len // 2
        bins.flags.writeable = False
        return bins

    @property
    def offsets(self) -> np.ndarray:
        """Hertz from the centre, for each entry of a per-subcarrier vector."""
        return (np.arange(self.fft_len) - self.fft_len // 2) * self.spacing

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values for the carriers in use (last axis) as per-subcarrier vectors, zero elsewhere."""
        if values.ndim == 1:  # for which indexing is several times quicker
            full = np.zeros(self.fft_len, values.dtype)
            full[self.bins] = values
            return full
        full = np.zeros((*values.shape[:-1], self.fft_len), values.dtype)
        full[..., self.bins] = values
        return full


def _checked_carriers(carriers: Iterable[int] | None, fft_len: int) -> tuple[int, ...]:
    lowest, highest = -(fft_len // 2), (fft_len - 1) // 2
    if carriers is None:
        return tuple(range(lowest, highest + 1))
    if isinstance(carriers, str) or not isinstance(carriers, Iterable):
        raise FieldError("carriers", "must be a list of signed subcarrier indices")
    seen: set[int] = set()
    for entry in carriers:
        index = whole("carriers", entry, lowest, highest)
        if index in seen:
            raise FieldError("carriers", f"lists subcarrier {index} twice")
        seen.add(index)
    if not seen:
        raise FieldError("carriers", "must list at least one subcarrier")
    return tuple(sorted(seen))
