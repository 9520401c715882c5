"""The oscillators' phase through a frame: a carrier offset, a sample clock offset, and phase noise.

For symbol t, and a carrier that is k carriers from the band's centre,

    phase[t, k] = t (phase_step + clock_drift k) + phase_noise[t]

The first term, the *line*, is fitted by maximum likelihood. The phase noise is taken for a random walk (a
Wiener process), and is smoothed. Both are measured against the gain of the frame's head, so they can only be
found while the channel stays much as it was there.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dptsv

from ...dsp.arrays import phasors, power, smoothed

#: Phase noise is worth removing if smoothing it takes this many degrees of freedom. Less is nearly a line.
MIN_PHASE_NOISE_DOF = 3.0
#: The variances of the random walk's step that are tried, in rad² a symbol.
STEP_VARIANCES = 10.0 ** np.arange(-7, -1.4, 0.75)
#: Nats by which another variance must be likelier than the least, so that noise is not taken for a walk.
WALK_EVIDENCE = 2.0
#: The SNR from which a phase is unwrapped without a slip.
UNWRAP_SNR = 12.0
#: Radians at the band's edge and the frame's end, between the clock drifts that are tried.
DRIFT_STEP = 0.8
#: Times the expected drift's squared match, which another drift must pass to be believed.
DRIFT_EVIDENCE = 1.2
#: A line whose misfit is below this share of the signal is not improved on.
GOOD_MISFIT = 0.01
#: A phase whose misfit is above this share does not explain the pilots: the channel itself has changed.
MAX_MISFIT = 0.12
#: Standard deviations of the noise's energy that are forgiven in a misfit.
MISFIT_ALLOWANCE = 3
#: The periodogram of the phase step has at least this many points for each symbol.
OVERSAMPLING = 4


class PhaseModel(NamedTuple):
    """The terms of the module's equation.

    Attributes:
        phase_step: What is left of the carrier offset, in radians a symbol.
        clock_drift: Radians a symbol, for each carrier from the band's centre.
        phase_noise: Radians, for each symbol. It is all zero if it was not worth removing.
    """

    phase_step: float
    clock_drift: float
    phase_noise: np.ndarray


class MatchedCells(NamedTuple):
    """A frame's known cells, against the gain g of its head. Each array has an entry for each cell.

    Attributes:
        symbols: The cell's symbol, in rising order.
        centred_carriers: The cell's carrier, counted from the band's centre.
        matched: received · conj(sent · g) / noise.
        snr: |sent · g|² / noise, which is the expected size of `matched`.
        received_power: |received · conj(sent)|² / noise.
        head_len: The head's number of symbols. Later cells had no part in finding g.
    """

    symbols: np.ndarray
    centred_carriers: np.ndarray
    matched: np.ndarray
    snr: np.ndarray
    received_power: np.ndarray
    head_len: int

    def fit_phase(
        self, frame_len: int, expected_drift: float, max_drift: float, allow_phase_noise: bool
    ) -> PhaseModel | None:
        """Find the simplest model that explains the pilots in the later half of the payload.

        It tries a line with the expected drift, then lines with other drifts, then phase noise as well. Each
        is judged by its *misfit*, Σ |received - sent g exp(j phase)|² / noise over those pilots, less what
        the noise explains, as a share of their signal.

        Args:
            frame_len: The frame's number of symbols.
            expected_drift: The clock drift of the frames before.
            max_drift: The largest clock drift to consider, either way.
            allow_phase_noise: False if the channel moves so fast that fading would pass for phase noise.

        Returns:
            None if no model explains the pilots.
        """
        first_late = int(np.searchsorted(self.symbols, (frame_len + self.head_len) // 2))
        late_cells = len(self.symbols) - first_late
        signal = float(self.snr[first_late:].sum())
        noise_energy = late_cells * (1 + 1 / self.head_len)  # the cells' own noise, and the error of g
        allowance = MISFIT_ALLOWANCE * np.sqrt(late_cells)
        # The square is multiplied out, since only its cross term depends on the phase.
        fixed_terms = self.received_power[first_late:].sum() + signal - noise_energy - allowance

        def misfit(corrected: np.ndarray) -> float:
            return float(fixed_terms - 2 * corrected[first_late:].real.sum()) / (signal + 1e-9)

        phase_step, drift, corrected = self._best_line(np.array([expected_drift]))
        if misfit(corrected) > MAX_MISFIT:
            drifts = self._trial_drifts(frame_len, expected_drift, max_drift)
            phase_step, drift, corrected = self._best_line(drifts)

        phase_noise = np.zeros(frame_len)
        if allow_phase_noise and misfit(corrected) > GOOD_MISFIT:
            walk, dof = self._phase_noise(corrected, frame_len)
            if dof >= MIN_PHASE_NOISE_DOF:
                phase_noise = walk
                corrected = corrected * phasors(-walk[self.symbols])

        if misfit(corrected) <= MAX_MISFIT:
            return PhaseModel(phase_step, drift, phase_noise)
        return None

    def _trial_drifts(self, frame_len: int, expected: float, max_drift: float) -> np.ndarray:
        """The `expected` drift, and after it a grid of the others within ±`max_drift`."""
        spacing = DRIFT_STEP / (frame_len * np.abs(self.centred_carriers).max())
        distances = np.arange(1, int(2 * max_drift / spacing) + 1) * spacing
        others = expected + np.concatenate([distances, -distances])
        return np.append(expected, others[np.abs(others) <= max_drift])

    def _best_line(self, drifts: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Maximise |Σ matched exp(-j t (phase_step + drift k))|, with some favour for the first of `drifts`.

        For each drift, the best phase step is the peak of a periodogram over the symbols.

        Returns:
            The phase step, the drift, and `matched` with both removed.
        """
        symbols = self.symbols
        without_drift = self.matched * phasors(np.outer(-drifts, symbols * self.centred_carriers))
        symbol_starts = np.flatnonzero(np.concatenate([[True], symbols[1:] != symbols[:-1]]))
        points = OVERSAMPLING << int(symbols[-1]).bit_length()
        sums = np.zeros((len(drifts), points), np.complex64)
        sums[:, symbols[symbol_starts]] = np.add.reduceat(without_drift, symbol_starts, axis=1)
        # The head's many cells are weighted down, or they alone would decide.
        head_cells = int(np.searchsorted(symbols, self.head_len))
        sums[:, : self.head_len] *= (1 - head_cells / len(symbols)) / 2

        periodograms = power(fft.fft(sums, overwrite_x=True))
        periodograms[0] *= DRIFT_EVIDENCE
        best, peak = divmod(int(periodograms.argmax()), points)
        phase_step = _peak_frequency(periodograms[best], peak)
        return phase_step, float(drifts[best]), without_drift[best] * phasors(symbols * -phase_step)

    def _phase_noise(self, corrected: np.ndarray, frame_len: int) -> tuple[np.ndarray, float]:
        """As `smooth_phase_noise`, from the `matched` values with the line removed."""
        real = np.bincount(self.symbols, corrected.real, frame_len)
        imag = np.bincount(self.symbols, corrected.imag, frame_len)
        sums = real + 1j * imag
        snr = np.bincount(self.symbols, self.snr, frame_len)
        rough = _rough_phase(sums, snr)
        return smooth_phase_noise(rough, (sums * phasors(-rough)).imag, snr)


def unwrapped(values: np.ndarray) -> np.ndarray:
    """The phases of complex `values`, each within half a turn of the phase before."""
    steps = np.concatenate([values[:1], values[1:] * values[:-1].conj()])
    return np.cumsum(np.angle(steps))


def _peak_frequency(periodogram: np.ndarray, peak: int) -> float:
    """The radians a symbol, within ±π, at the top of a parabola through the `peak` and its neighbours."""
    points = len(periodogram)
    below = float(periodogram[peak - 1])
    top = float(periodogram[peak])
    above = float(periodogram[(peak + 1) % points])
    place = peak + 0.5 * (above - below) / (2 * top - below - above + 1e-30)
    signed_place = (place + points / 2) % points - points / 2
    return 2 * np.pi * signed_place / points


def _rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Each symbol's unwrapped phase, from the `sums` of as many symbols around it as reach `UNWRAP_SNR`."""
    payload_snr = snr[len(snr) // 2 :].mean()
    width = (int(UNWRAP_SNR / (payload_snr + 1e-9)) + 2) | 1  # odd, so that the mean is centred
    capped = sums / np.maximum(snr / UNWRAP_SNR, 1)  # or the head's strong symbols would drown the others
    return unwrapped(smoothed(capped, width))


def smooth_phase_noise(
    phase: np.ndarray, quadrature: np.ndarray, snr: np.ndarray
) -> tuple[np.ndarray, float]:
    """Refine a first estimate of each symbol's phase, as a random walk.

    Symbol t measures y[t] = phase[t] + quadrature[t] / snr[t], with the weight w[t] = 2 snr[t], which is one
    over its variance. For steps of variance q, the likeliest walk x minimises

        Σ w[t] (x[t] - y[t])² + Σ (x[t + 1] - x[t])² / q

    which is a tridiagonal system, A x = w y. Of `STEP_VARIANCES`, the q with the greatest marginal likelihood
    is taken. Twice its logarithm is x · w y - log det A - (symbols - 1) log q, plus a constant.

    Args:
        phase: The first estimate, in radians.
        quadrature: The imaginary part of each symbol's summed matched cells, with `phase` removed.
        snr: The expected size of each of those sums.

    Returns:
        The walk x, and the degrees of freedom that it spends.
    """
    weight = 2 * snr + 1e-9
    right_side = weight * phase + 2 * quadrature
    diagonals, off_diagonal, log_priors = _walk_systems(len(phase))
    right_sides = np.concatenate([right_side] * len(STEP_VARIANCES))
    pivots, _, walks, _ = dptsv((diagonals + weight).ravel(), off_diagonal, right_sides)
    walks = walks.reshape(diagonals.shape)
    log_determinants = np.log(pivots).reshape(diagonals.shape).sum(axis=1)
    best = int((walks @ right_side - log_determinants + log_priors).argmax())

    # In a long frame of even weights, a symbol's own share in its result is sqrt(q w / (q w + 4)).
    step_snr = STEP_VARIANCES[best] * float(weight[len(weight) // 2 :].mean())
    return walks[best], len(phase) * np.sqrt(step_snr / (step_snr + 4))


@lru_cache(maxsize=256)
def _walk_systems(symbols: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps' part of A for all of `STEP_VARIANCES`, joined so that one call to LAPACK solves them all.

    Returns:
        The diagonals, of shape (variances, symbols); the joined system's off-diagonal; and for each variance
        the terms of twice the log likelihood that do not depend on the measurements.
    """
    diagonal = np.full(symbols, 2.0)
    diagonal[[0, -1]] = 1  # the first and the last symbol have one neighbour
    off_diagonal = np.full(symbols, -1.0)
    off_diagonal[-1] = 0  # which keeps each system apart from the next
    log_priors = -(symbols - 1) * np.log(STEP_VARIANCES)
    log_priors[0] += 2 * WALK_EVIDENCE
    variances = STEP_VARIANCES[:, None]
    return diagonal / variances, (off_diagonal / variances).ravel()[:-1], log_priors
