"""What a user could change to get more from a scenario."""

import math
from collections.abc import Sequence

from ..model.waveform import MAX_FFT_LEN, Waveform

_MOST_WIDENING = 64  # beyond this a run takes too long to suggest


def widening_hint(waveform: Waveform, offsets: Sequence[float]) -> str:
    """How to sample the same signal fast enough to measure at these `offsets`, in hertz from its centre."""
    reach = max(map(abs, offsets))
    factor = math.ceil(2 * reach / waveform.samp_rate)
    seen = f"The samples show {waveform.samp_rate / 2e6:g} MHz on each side of the centre"
    if factor > _MOST_WIDENING or factor * waveform.fft_len > MAX_FFT_LEN:
        return f"{seen}. Beyond that, limits are kept by prediction: {reach / 1e6:g} MHz is too far to simulate."
    settings = {"samp_rate": f"{factor * waveform.samp_rate / 1e6:.12g}MHz"}
    for key in ("fft_len", "cp_len", "rolloff"):
        if getattr(waveform, key):
            settings[key] = str(factor * getattr(waveform, key))
    if len(waveform.carriers) == waveform.fft_len:  # which may be by default, and would then grow too
        settings["carriers"] = f"'[[{waveform.carriers[0]}, {waveform.carriers[-1]}]]'"
    options = " ".join(f"--set waveform.{key}={value}" for key, value in settings.items())
    return f"{seen}. To measure out to {reach / 1e6:g} MHz, widen the waveform:\n  {options}"
