import numpy as np
import pytest
from gnuradio.crmoop import Waveform


@pytest.mark.parametrize("fft_len", [1, 7, 8])
def test_dc_sits_at_half_the_fft(fft_len):
    waveform = Waveform(fft_len, 0, 1e6, 1e9)
    assert waveform.bins.tolist() == list(range(fft_len))
    assert waveform.offsets == pytest.approx(np.fft.fftshift(np.fft.fftfreq(fft_len, 1e-6)))


def test_carriers_may_be_any_iterable_of_whole_numbers():
    assert Waveform(8, 2, 1e6, 1e9, carriers=np.array([3.0, -4.0])) == Waveform(8, 2, 1e6, 1e9, 0, [-4, 3])


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"fft_len": 0}, "fft_len"),
        ({"fft_len": 8.5}, "whole"),
        ({"cp_len": -1}, "cp_len"),
        ({"rolloff": 3}, "longer than cp_len"),
        ({"samp_rate": float("nan")}, "samp_rate"),
        ({"center_freq": "900 MHz"}, "center_freq"),
        ({"carriers": [4]}, "at most 3"),
        ({"carriers": [1, 1]}, "twice"),
        ({"carriers": []}, "at least one"),
    ],
)
def test_bad_dimensions_name_their_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        Waveform(**{"fft_len": 8, "cp_len": 2, "samp_rate": 1e6, "center_freq": 1e9} | change)
