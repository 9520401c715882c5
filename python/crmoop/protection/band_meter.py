"""When, within a burst, its energy falls in each band."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp import energy_kernels, fourier_kernels
from ..dsp.energy import energy_between, total_power
from ..dsp.fourier import quick_len, spectrum_of, transform
from ..dsp.spectrum import Band, band_sums, bin_places, skirt_gains
from ..jit import as_argument, load_kernels, replaced_by
from ..model.leakage import beyond_samples, leakage
from ..model.mask import MAX_MASKS
from ..model.selectivity import Skirt
from ..model.waveform import Waveform
from . import band_meter_kernels

_RINGING = 8  # a band's filter is followed for this many times 1 / its width, which leaves about 1% out
_LEAST_REACH = 512  # samples; a shorter taper would itself leak into a deep notch
_PADDING = 64  # samples that keep a burst's two ends apart in its FFT
_FINE = 1024  # a narrower band's envelope is sampled twice over, since each point then stands for long
_LEAST_ENERGY = 1e-300  # stands in as the divisor for a burst of zeros

Skirts = tuple[tuple[int, Skirt], ...]  # each with the index of its band


class _FilterGroup(NamedTuple):
    """Bands whose inverse FFTs have one length, so that one call takes them all."""

    rows: np.ndarray  # (bands,): their places among all the bands
    bins: np.ndarray  # (bands, length): the bins that each takes, in FFT order
    weights: np.ndarray  # (bands, length): amplitude gains; 1 inside the band, less on an edge, 0 beyond


def load_band_meter() -> None:
    """Load every kernel that these measurements use now, and not in mid-stream."""
    load_kernels(energy_kernels, fourier_kernels, band_meter_kernels)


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
    edges = as_argument(edges, float)
    least_points = 1 << len(edges).bit_length()  # of an envelope: more than one for each cell
    whole, groups = _filter_bank(bands, size, least_points)
    for rows, bins, weights in groups:
        envelopes = transform(_filtered(spectrum, bins, weights), inverse=True, scale=1 / bins.shape[1])
        _enter_cells(envelopes.view(np.float32), edges, size, rows, energy)

    shares = None if pulse is None else shares_beyond(bands, pulse, skirts)
    has_outside = bool(skirts) or shares is not None
    if len(whole) or has_outside:
        overall = energy_between(burst[None], edges)[0]
        energy[whole] = overall
    if has_outside:
        density = total_power(spectrum[None])
        outside = np.zeros(len(bands))
        if pulse is not None and shares is not None:
            outside += shares @ _around_carriers(density, pulse)
        for row, skirt in skirts:
            outside[row] += density @ skirt_gains(skirt, size) / size
        energy += np.outer(outside, overall / max(overall.sum(), _LEAST_ENERGY))
    return np.maximum(energy, 0)


@replaced_by(band_meter_kernels.filtered)
def _filtered(spectrum: np.ndarray, bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return spectrum.take(bins) * weights


@replaced_by(band_meter_kernels.enter_cells)
def _enter_cells(
    envelopes: np.ndarray, edges: np.ndarray, size: int, rows: np.ndarray, energy: np.ndarray
) -> None:
    """Fill in these `rows` of `energy`, from their filters' decimated outputs over `size` samples."""
    envelopes = envelopes.view(np.complex64)
    decimation = envelopes.shape[1] / size
    mid_silence = (edges[-1] + size) / 2  # before it the burst rings on, and after it the burst leads
    times = np.concatenate([[-size], edges[1:-1], [mid_silence, size]])
    cells = energy_between(envelopes, times * decimation + 0.5) * decimation
    cells[:, 0] += cells[:, -1]
    energy[rows] = cells[:, :-1]


def _around_carriers(density: np.ndarray, pulse: Waveform) -> np.ndarray:
    """The energy within half a spacing of each subcarrier, from |FFT|²."""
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
    before = as_argument(before[-reach:], np.complex64)
    after = as_argument(after[:reach], np.complex64)
    size = quick_len(3 * reach)  # both stretches, and room for a filter to ring
    return _cross_spectrum(transform(_faded_ends(before, after, _fade(reach), size)))


@replaced_by(band_meter_kernels.faded_ends)
def _faded_ends(before: np.ndarray, after: np.ndarray, fade: np.ndarray, size: int) -> np.ndarray:
    reach = len(fade)
    both = np.zeros((2, size), np.complex64)
    both[0, reach - len(before) : reach] = before * fade[reach - len(before) :]
    both[1, reach : reach + len(after)] = after * fade[::-1][: len(after)]
    return both


@replaced_by(band_meter_kernels.cross_spectrum)
def _cross_spectrum(spectra: np.ndarray) -> np.ndarray:
    first, second = spectra
    return (first * second.conj()).real * (2 / len(first))


@lru_cache(maxsize=8)
def _edges(bands: tuple[Band, ...]) -> np.ndarray:
    return np.reshape(bands, (-1, 2))


@lru_cache(maxsize=8)
def _fade(reach: int) -> np.ndarray:
    """A raised cosine that rises over the first half of `reach` samples, and then stays at 1."""
    progress = np.minimum((np.arange(reach) + 0.5) / (reach / 2), 1)
    return (np.sin(np.pi / 2 * progress) ** 2).astype(np.complex64)


@lru_cache(maxsize=8)
def _filter_bank(bands: tuple[Band, ...], size: int, least: int) -> tuple[np.ndarray, list[_FilterGroup]]:
    """The bands that take in the whole spectrum and need no filter, and the rest in groups.

    A band's inverse FFT has at least its own bins, and `least`. Lengths are rounded up, to a power of two or
    to a multiple of `_FINE`, so that there are few groups.
    """
    cycles = np.reshape(bands, (-1, 2))
    is_whole = (cycles[:, 0] <= -0.5) & (cycles[:, 1] >= 0.5)
    low, high = bin_places(cycles, size).T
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
        weights = np.sqrt(inside.clip(0, 1)).astype(np.complex64)
        groups.append(_FilterGroup(rows, in_fft_order, weights))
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
    if not shares.any():
        return None
    nearest_in_use = np.arange(pulse.fft_len).clip(pulse.bins[0], pulse.bins[-1])
    return shares[:, nearest_in_use]
