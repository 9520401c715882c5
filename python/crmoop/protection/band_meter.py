"""When, within a burst, its energy falls in each band."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..dsp.energy import as_argument, energy_between, has_loops, total_power
from ..dsp.fourier import quick_len, spectrum_of, transform
from ..dsp.spectrum import Band, band_sums, skirt_gains
from ..jit.engine import is_compiled
from ..model.leakage import beyond_samples, leakage
from ..model.mask import MAX_MASKS
from ..model.selectivity import Skirt
from ..model.waveform import Waveform
from . import band_meter_kernels as loops

_RINGING = 8  # a band's filter is followed for this many times 1 / its width, which leaves about 1% out
_LEAST_REACH = 512  # samples; a shorter taper would itself leak into a deep notch
_PADDING = 64  # samples that keep a burst's two ends apart in its FFT
_FINE = 1024  # a narrower band's envelope is sampled twice over, since each point then stands for long

Skirts = tuple[tuple[int, Skirt], ...]  # each with the index of its band


def has_band_loops() -> bool:
    """Whether the steps between the FFTs are compiled. The first call compiles them."""
    return has_loops() and is_compiled(loops)


def filter_reach(bands: tuple[Band, ...], most: int) -> int:
    """The samples for which the narrowest band's filter rings, up to `most`."""
    narrowest = min((high - low for low, high in bands if high > low), default=np.inf)
    return int(min(max(_RINGING / narrowest, _LEAST_REACH), max(most, 1)))


def energy_by_cell(
    burst: np.ndarray,
    bands: tuple[Band, ...],
    edges: np.ndarray,
    reach: int,
    pulse: Waveform | None = None,
    skirts: Skirts = (),
) -> np.ndarray:
    """The energy in each band (rows) between these `edges` (columns), which run from 0 to the burst's end.

    The inverse FFT of a band's own bins is the output of an ideal filter for that band, decimated. The burst
    has silence on both sides, and what rings on there is counted at its ends.

    Samples say nothing of frequencies beyond half their rate. Given the `pulse`, each subcarrier's measured
    energy is weighted by the share that the continuous-time pulse puts there. That, and what passes
    the `skirts`, is spread over the burst as its whole energy is.
    """
    size = quick_len(max(len(burst) + _PADDING, 2 * reach))
    spectrum = spectrum_of(burst, size)
    energy = np.zeros((len(bands), len(edges) - 1))
    whole, groups = _filter_bank(bands, size, 1 << len(edges).bit_length())
    for rows, bins, weights in groups:
        filtered = (
            loops.filtered(spectrum, bins, weights) if has_band_loops() else spectrum.take(bins) * weights
        )
        _enter_cells(transform(filtered, True, 1 / bins.shape[1]), edges, size, rows, energy)
    shares = None if pulse is None else shares_beyond(bands, pulse, skirts)
    is_spread = skirts or shares is not None
    if len(whole) or is_spread:
        overall = energy[whole] = energy_between(burst[None], edges)[0]
    if is_spread:
        density, more = total_power(spectrum[None]), np.zeros(len(bands))
        if pulse is not None and shares is not None:
            more += shares @ _around_carriers(density, pulse)
        for row, skirt in skirts:
            more[row] += density @ skirt_gains(skirt, size) / size
        energy += np.outer(more, overall / max(overall.sum(), 1e-300))
    return np.maximum(energy, 0)


def _enter_cells(
    envelopes: np.ndarray, edges: np.ndarray, size: int, rows: np.ndarray, energy: np.ndarray
) -> None:
    """Fill in these `rows` of `energy`, from their filters' decimated outputs over `size` samples."""
    if has_band_loops():
        loops.enter_cells(envelopes.view(np.float32), as_argument(edges, float), size, rows, energy)
        return
    middle = (edges[-1] + size) / 2  # of the silence: before it the burst rings on, after it it leads
    times, decimation = np.concatenate([[-size], edges[1:-1], [middle, size]]), envelopes.shape[1] / size
    cells = energy_between(envelopes, times * decimation + 0.5) * decimation
    cells[:, 0] += cells[:, -1]
    energy[rows] = cells[:, :-1]


def _around_carriers(density: np.ndarray, pulse: Waveform) -> np.ndarray:
    return band_sums(density, carrier_bands(pulse.fft_len)) / len(density)


@lru_cache(maxsize=8)
def carrier_bands(fft_len: int) -> np.ndarray:
    """Each subcarrier's edges. The outermost two take in the rest of the samples' band."""
    edges = (np.arange(fft_len + 1) - fft_len // 2 - 0.5) / fft_len
    edges[[0, -1]] = -np.inf, np.inf
    return np.column_stack([edges[:-1], edges[1:]])


def joint_energy(joint: np.ndarray, bands: tuple[Band, ...], skirts: Skirts = ()) -> np.ndarray:
    """A `joint_spectrum` in each band."""
    energy = band_sums(joint, _edges(bands))
    for row, skirt in skirts:
        energy[row] += joint @ skirt_gains(skirt, len(joint))
    return energy


def joint_spectrum(before: np.ndarray, after: np.ndarray, reach: int) -> np.ndarray:
    """What each bin holds on top of two stretches' own energies, when one runs straight into the other.

    That is 2 Re B(f) A*(f). It matters for short bursts: a tone that is cut into many is wide in each
    of them, and narrow in the whole.
    """
    before, after, fade = before[-reach:], after[:reach], _fade(reach)
    size = quick_len(3 * reach)
    if has_band_loops():
        ends = as_argument(before, np.complex64), as_argument(after, np.complex64)
        return loops.cross_spectrum(transform(loops.faded_ends(*ends, fade, size)))
    both = np.zeros((2, size), np.complex64)
    both[0, reach - len(before) : reach] = before * fade[reach - len(before) :]
    both[1, reach : reach + len(after)] = after * fade[::-1][: len(after)]
    first, second = transform(both)
    return (first * second.conj()).real * (2 / size)


@lru_cache(maxsize=8)
def _edges(bands: tuple[Band, ...]) -> np.ndarray:
    return np.reshape(bands, (-1, 2))


@lru_cache(maxsize=8)
def _fade(reach: int) -> np.ndarray:
    return (np.sin(np.pi / 2 * np.minimum((np.arange(reach) + 0.5) / (reach / 2), 1)) ** 2).astype(
        np.complex64
    )


@lru_cache(maxsize=8)
def _filter_bank(
    bands: tuple[Band, ...], size: int, least: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """The bands that take in every sample, and the rest in groups that share an inverse FFT's length."""
    cycles = np.reshape(bands, (-1, 2))
    is_whole = (cycles[:, 0] <= -0.5) & (cycles[:, 1] >= 0.5)
    low, high = np.clip(cycles * size + size // 2 + 0.5, 0, size).T
    counts = np.ceil(high) - np.floor(low)
    wanted = np.maximum(np.maximum(counts, np.minimum(2 * counts, _FINE)), least)
    lengths = np.where(wanted > _FINE, np.ceil(wanted / _FINE) * _FINE, 2 ** np.ceil(np.log2(wanted)))
    lengths[is_whole | (high <= low)] = 0
    groups = []
    for length in np.unique(lengths[lengths > 0]):
        rows = np.flatnonzero(lengths == length)
        bins = low[rows, None].astype(int) + np.arange(fft.next_fast_len(int(length)))
        inside = np.minimum(high[rows, None], bins + 1) - np.maximum(low[rows, None], bins)
        in_fft_order = (np.minimum(bins, size - 1) - size // 2) % size
        groups.append((rows, in_fft_order, np.sqrt(inside.clip(0, 1)).astype(np.complex64)))
    return np.flatnonzero(is_whole), groups


@lru_cache(maxsize=2 * MAX_MASKS)
def shares_beyond(bands: tuple[Band, ...], pulse: Waveform, skirts: Skirts = ()) -> np.ndarray | None:
    """For each band and subcarrier, the share beyond half the sample rate. None if no band reaches there.

    Outside the carriers in use there are only sidelobes, which the model has counted already. They get the
    weight of the outermost carrier, and not the far greater one of their own place.
    """
    shares = np.zeros((len(bands), pulse.fft_len))
    for row, (low, high) in zip(shares, bands, strict=True):
        for start, stop in ((low, min(high, -0.5)), (max(low, 0.5), high)):
            if start < stop and np.isfinite(high - low):
                row += leakage(pulse, (start + stop) / 2, stop - start)
    for index, skirt in skirts:
        shares[index] += beyond_samples(pulse, skirt.stairs())
    return shares[:, np.arange(pulse.fft_len).clip(pulse.bins[0], pulse.bins[-1])] if shares.any() else None
