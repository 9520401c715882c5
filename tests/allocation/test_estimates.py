"""From a channel estimate to each subcarrier's SNR for one watt."""

import numpy as np
import pytest
from gnuradio import crmoop
from gnuradio.crmoop.allocation.estimates import Estimates

WAVEFORM = crmoop.load_scenario("neighbours").waveform


def spoilt(values, place, value):
    values = values.copy()
    values[place] = value
    return values


CHANNEL = (np.random.default_rng(0).standard_normal(2 * WAVEFORM.fft_len, np.float32) * 1e-6).view(
    np.complex64
)
NOISE = WAVEFORM.spread(np.linspace(1e-15, 3e-15, len(WAVEFORM.bins)))
USED, UNUSED = WAVEFORM.bins[3], 0


def gamma_of(channel, noise):
    estimates = Estimates(WAVEFORM, 1e-15, 0)
    estimates.take(channel, noise, 0)
    return estimates.gamma


@pytest.mark.parametrize("noise", [None, 2e-15, NOISE, NOISE.astype(np.float32), list(NOISE)])
@pytest.mark.parametrize("channel", [CHANNEL, CHANNEL.astype(complex), np.repeat(CHANNEL, 2)[::2]])
def test_gamma_is_gain_over_noise(channel, noise):
    watts = np.broadcast_to(1e-15 if noise is None else noise, WAVEFORM.fft_len)[WAVEFORM.bins]
    gamma = gamma_of(channel, noise)
    np.testing.assert_allclose(gamma, WAVEFORM.spread(abs(CHANNEL[WAVEFORM.bins]) ** 2 / watts), 1e-6)


@pytest.mark.parametrize(
    ("channel", "noise", "cause"),
    [
        *(
            (spoilt(CHANNEL, at, bad), NOISE, "not finite")
            for at in (USED, UNUSED)
            for bad in (np.nan, np.inf)
        ),
        (spoilt(CHANNEL, USED, 1e9), NOISE, "absurdly large"),
        *((CHANNEL, spoilt(NOISE, USED, bad), "noise_power") for bad in (0, -1, np.nan, np.inf)),
        *((CHANNEL, spoilt(NOISE, UNUSED, bad), "noise_power") for bad in (-1, np.nan)),
        (CHANNEL, NOISE[:-1], "noise_power"),
        (CHANNEL, None, "neither in the message"),
    ],
)
def test_a_bad_estimate_is_refused(channel, noise, cause):
    with pytest.raises(ValueError, match=cause):
        Estimates(WAVEFORM, None, 0).take(channel, noise, 0)
