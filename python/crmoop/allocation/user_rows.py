"""Primary users' bands, as rows on the carriers' powers."""

import logging
from typing import NamedTuple

import numpy as np

from ..model.primary_user import PrimaryUser
from ..model.regrowth import Regrowth
from ..model.selectivity import Skirt
from ..model.waveform import Waveform

_FAR_BELOW = 500  # a band this many times under our frequency has most likely lost its unit


class Filter(NamedTuple):
    """What a user's receiver takes in: its `band`, and a `skirt` beside that. Both are in cycles a sample."""

    band: tuple[float, float]
    skirt: Skirt | None

    @classmethod
    def of(cls, user: PrimaryUser, waveform: Waveform) -> "Filter":
        return cls(user.sampled_band(waveform), user.skirt(waveform))

    @property
    def gain_at_dc(self) -> float:
        """The share of a tone at our centre frequency that it passes."""
        low, high = self.band
        if low <= 0 <= high:
            return 1.0
        return float(self.skirt.at(np.zeros(1))[0]) if self.skirt else 0.0


class UserRow(NamedTuple):
    """The shares of our power that pass one `Filter`. They are costly, and so outlast a change of limits.

    `of_carriers` is for each carrier in use, with its image. `of_white_noise` is one number. `of_distortion`
    is for each bin of the amplifier's regrowth spectrum, and None if no amplifier is known.
    """

    of_carriers: np.ndarray
    of_white_noise: float
    of_distortion: np.ndarray | None

    @classmethod
    def of(
        cls,
        user: PrimaryUser,
        waveform: Waveform,
        leakage_model: str,
        image: float,
        regrowth: Regrowth | None,
    ) -> "UserRow":
        _warn_if_far_below(user, waveform)
        shares = user.shares(waveform, leakage_model)
        of_distortion = regrowth.grid_shares(shares, user.sampled_band(waveform)) if regrowth else None
        return cls(with_image(shares, waveform, image), shares.mean(), of_distortion)


def with_image(shares: np.ndarray, waveform: Waveform, image: float) -> np.ndarray:
    """From `fft_len` shares on the last axis to those of the carriers in use, each with its mirror image.

    The mixer puts `image` times the power of carrier k where carrier -k would be.
    """
    if not image:
        return shares[..., waveform.bins]
    mirrors = (waveform.fft_len // 2 * 2 - waveform.bins) % waveform.fft_len
    return shares[..., waveform.bins] + image * shares[..., mirrors]


def _warn_if_far_below(user: PrimaryUser, waveform: Waveform) -> None:
    if user.center_freq is not None and user.center_freq < waveform.center_freq / _FAR_BELOW:
        logging.getLogger(__name__).warning(
            "the band of %r is at %g Hz, and we are at %g Hz. "
            "If MHz were meant, give hertz: it is not protected",
            user.name,
            user.center_freq,
            waveform.center_freq,
        )
