"""An allocation's random symbols as samples, with none of the blocks."""

from dataclasses import replace

import numpy as np
from array_link import modulate


def emitted(allocation, waveform, amplifier=None, rows=1500):
    """In square roots of watts, with the allocation's cancellers and behind the amplifier."""
    turns = np.random.default_rng(0).integers(4, size=(rows, len(waveform.bins)))
    points = 1j ** (turns + 0.5) * np.sqrt(allocation.power[waveform.bins])
    symbols = waveform.spread(points)
    if allocation.cancellers:
        symbols[:, allocation.cancellers.bins] = points @ allocation.cancellers.theta.T
    samples = modulate(replace(waveform, carriers=None), symbols)
    scale = amplifier.full_scale_power**0.5 if amplifier else 1
    return amplifier.apply(samples / scale) * scale if amplifier else samples
