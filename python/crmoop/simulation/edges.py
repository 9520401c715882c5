"""What a radio does at the edges of a burst."""

import numpy as np

from ..model.scenario import Link

_GAP_STREAM, _PHASE_STREAM = 5, 6  # of a seed's generators: the channel and the feedback have 0 to 4


class BurstEdges:
    """Cuts, turns and gaps one burst after another, as the `burst_` fields of `link` say.

    Cut samples become zeros, since the converter idles for their time. A seed gives the same gaps with
    and without turning.
    """

    def __init__(self, link: Link, seed: int) -> None:
        self._link = link
        self._gaps = np.random.default_rng([seed, _GAP_STREAM])
        self._phases = np.random.default_rng([seed, _PHASE_STREAM])

    def emitted(self, burst: np.ndarray) -> np.ndarray:
        """What leaves the antenna from the start of this burst to the start of the next."""
        link = self._link
        gap = self._gaps.integers(*link.burst_gap, endpoint=True)
        turn = np.exp(2j * np.pi * self._phases.random()) if link.burst_turn else 1
        kept = max(len(burst) - link.burst_cut, 0)
        samples = np.zeros(len(burst) + gap, np.complex64)
        samples[:kept] = burst[:kept] * np.complex64(turn)
        return samples
