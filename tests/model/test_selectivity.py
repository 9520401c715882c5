import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser, Waveform, leakage
from gnuradio.crmoop.dsp.spectrum import Hearing

WAVEFORM = Waveform(64, 16, 8e6, 600e6)
SKIRTS = {
    "ramps": [(0.7e6, 1e-3), (1.5e6, 1e-5)],
    "a cliff": [(0.5e6, 1e-4)],
    "steep": [(0.6e6, 1e-9)],
    "a shelf and a spur": [
        (0.6e6, 0.01),
        (0.9e6, 0.01),
        (0.9e6, 1e-6),
        (2e6, 1e-6),
        (2.1e6, 1e-3),
        (2.2e6, 1e-6),
    ],
}


def user_at(freq, skirt):
    return PrimaryUser("tv", 1, 0, freq, 1e6, selectivity=SKIRTS[skirt])


def gain(user, freqs):
    offsets, gains = np.array([(0.5e6, 1), *user.selectivity]).T
    return 10 ** np.interp(np.abs(freqs - user.center_freq), offsets, np.log10(gains))


@pytest.mark.parametrize("skirt", SKIRTS)
def test_shares_are_the_spectrum_of_each_subcarrier_through_the_filter(skirt):
    user, size = user_at(601.1e6, skirt), 1 << 16
    spectrum = np.abs(np.fft.fft(np.ones(80), size)) ** 2 / (80 * size)
    gains = gain(user, 600e6 + np.fft.fftfreq(size, 1 / 8e6))
    within = np.array([np.roll(spectrum, (index - 32) * size // 64) @ gains for index in range(64)])
    # The continuous pulse's tails beyond the samples pass at the filter's last gain.
    beyond = sum(leakage(WAVEFORM, 600e6 + side * 300e6, 592e6) for side in (-1, 1)) * SKIRTS[skirt][-1][1]
    assert 10 * np.log10(user.shares(WAVEFORM) / (within + beyond)) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("model", ["pulse", "sinc"])
def test_a_skirt_reaches_in_from_a_band_beyond_the_samples(model):
    user, size = user_at(604.6e6, "ramps"), 4096
    if model == "sinc":
        freqs = np.arange(-200e6, 200e6, 2e3) + 1e3
        expected = [
            1e-5 * np.sinc((freqs - at) * 1e-5) ** 2 @ gain(user, 600e6 + freqs) * 2e3 for at in (0, 3.5e6)
        ]
    else:
        edges = np.concatenate([np.linspace(-4e6, 7e6, size // 4), [400e6]])
        cells = zip(600e6 + (edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True)
        expected = sum(leakage(WAVEFORM, at, width) * gain(user, at) for at, width in cells)[[32, 60]]
    assert 10 * np.log10(user.shares(WAVEFORM, model)[[32, 60]] / expected) == pytest.approx(0, abs=0.05)


def test_a_measured_tone_is_heard_at_the_filters_gain():
    users, heard = [user_at(601e6, "ramps"), PrimaryUser("plain", 1, 0, 601e6, 1e6)], []
    for khz in (1200, 1600, 400, -100, -3000):
        spectrum = np.zeros(8000)
        spectrum[khz] = 1
        heard.append(Hearing(users, WAVEFORM)(spectrum))
    assert 10 * np.log10(np.array(heard)[:, 0]) == pytest.approx([0, -15, -15, -40, -50], abs=1e-3)
    assert np.array(heard)[:, 1] == pytest.approx([1, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"selectivity": [(1e6, 0.1)], "center_freq": None, "bandwidth": None}, "needs a band"),
        ({"selectivity": [(1e6, 0.1), (0.9e6, 0.1)]}, "must ascend"),
        ({"selectivity": [(1e6, 0)]}, "gains are from"),
        ({"selectivity": [1e6, 0.1, 2e6]}, "pairs"),
        ({"receiver": "dvb-t", "center_freq": None, "bandwidth": None}, "needs a band"),
    ],
)
def test_a_bad_filter_names_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        PrimaryUser("a", 1, 0, **{"center_freq": 600e6, "bandwidth": 1e6} | fields)
