"""The solver alone, with no GNU Radio running: 64 subcarriers beside one primary user."""

import numpy as np
from gnuradio import crmoop

waveform = crmoop.Waveform(fft_len=64, cp_len=16, samp_rate=1e6, center_freq=900e6, rolloff=4)

# Each subcarrier's SNR for one watt, on a channel with one echo.
channel = 1 + 0.6 * np.exp(-2j * np.pi * waveform.offsets * 3e-6)
gamma = 1e4 * np.abs(channel) ** 2

# A row of weights for each limit: the watts that reach it from one watt on each subcarrier.
into_band = crmoop.leakage(waveform, center_freq=900.2e6, bandwidth=100e3)
path_gain = 1e-10
weights = [path_gain * into_band, np.ones(64)]
limits = [1e-13, 1.0]  # watts at the primary user, and from our transmitter

print("alpha   watts   bits a symbol   of the user's limit")
for alpha in (0.0, 0.3, 0.6, 0.9):
    # The scales make alpha a plain weight: rate counts in units of 400 bits, and power in units of 1 W.
    best = crmoop.solve(gamma, alpha, weights, limits, power_scale=1.0, rate_scale=400)
    print(
        f"{alpha:5.1f} {best.power.sum():7.3f} {best.rate:15.0f} {weights[0] @ best.power / limits[0]:21.0%}"
    )
