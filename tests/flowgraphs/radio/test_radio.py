"""Setting a device up, calibrating it, and fitting a scenario to it."""

from dataclasses import replace

import pytest
from flowgraphs.radio.bench import SCENARIO, open_radio
from gnuradio import uhd
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.radio.calibration import calibrate, dbm
from gnuradio.crmoop.flowgraphs.radio.scenario import blind_spots, on_a_radio
from virtual_usrp import new_cable

pytestmark = pytest.mark.usefixtures("virtual_driver")


@pytest.mark.parametrize("transmit", [True, False])
def test_settings_are_read_back(transmit):
    radio = open_radio(
        transmit,
        device={"clock": 5.4e6, "tune_step": 7e3},
        gain_db=20.2,
        antenna="tx/rx" if transmit else "rx2",
        lo_offset=2e6,
        clock_source="external",
    )
    facts = radio.summary()
    assert facts["samp_rate_hz"] == radio.waveform.samp_rate == 5.4e6 / 11
    assert facts["center_freq_hz"] == radio.waveform.center_freq == 7e3 * round(915e6 / 7e3)
    assert facts["lo_freq_hz"] == 917e6
    assert (facts["gain_db"], facts["clock_source"]) == (20, "external")
    assert facts["antenna"] == ("TX/RX" if transmit else "RX2")
    for note, told in zip(radio.notes, ["0.490909091 MS/s", "914.998 MHz", "20 dB"], strict=True):
        assert told in note


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"device": {"absent": 1}}, "no USRP answers to 'type=soapy"),
        ({"device": {"clock": 3e5}}, "runs at 0.3 MS/s, not 0.5"),
        ({"center_freq": 9.15e9}, "not 9150 MHz"),
        ({"lo_offset": 30e6}, "LO offset is out of its range"),
        ({"gain_db": 61}, "gain is 0 to 60 dB"),
        ({"antenna": "RX2"}, "no antenna 'RX2': it offers TX/RX"),
        ({"clock_source": "gpsdo"}, "it offers internal, external"),
        ({"device": {"unlocked": "ref"}, "clock_source": "external"}, "does not lock to its external"),
        ({"device": {"unlocked": "lo"}}, "does not lock its local oscillator"),
    ],
)
def test_what_the_device_cannot_do_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        open_radio(**settings)


def test_a_stream_that_cannot_be_made_is_an_error_not_a_hang():
    cable = new_cable()
    first = open_radio(False, device={"cable": cable})
    with pytest.raises(ValueError, match="failed: the cable already has a receiver"):
        open_radio(False, device={"cable": cable, "loss": 20})
    del first


def test_watts_are_never_guessed():
    with pytest.raises(ValueError, match="give --full-scale-power and --gain"):
        calibrate(open_radio(), None, 1e-3)
    with pytest.raises(ValueError, match="give that --gain"):
        calibrate(open_radio(gain_db=None), 5e-3, 1e-3)
    assert calibrate(open_radio(), 5e-3, 1e-3).full_scale_power == 5e-3


class Calibrated:
    """UHD's bridge to SoapySDR has no power reference, so this lays one over the real sink's gain."""

    AT_NO_GAIN = -50.0  # dBm

    def __init__(self, sink):
        self._sink = sink

    def has_power_reference(self, channel):
        return True

    def get_power_range(self, channel):
        return uhd.meta_range_t(self.AT_NO_GAIN, self.AT_NO_GAIN + 60, 0)

    def set_power_reference(self, power_dbm, channel):
        assert self.AT_NO_GAIN <= power_dbm <= self.AT_NO_GAIN + 60
        self._sink.set_gain(power_dbm - self.AT_NO_GAIN, channel)

    def get_power_reference(self, channel):
        return self.AT_NO_GAIN + self._sink.get_gain(channel)


@pytest.mark.parametrize(
    ("gain", "given", "wanted", "full_scale_dbm", "source", "note"),
    [
        (None, None, 2.1e-3, 3.0, "uhd", "at the device's connector"),  # the nearest step, read back
        (None, None, 16.0, 10.0, "uhd", "at the device's connector"),  # all that it has
        (20, None, 1e-3, -30.0, "uhd", "at the device's connector"),  # the user's gain stays
        (20, 1e-3, 1e-3, 0.0, "user", "UHD puts full scale at -30.0 dBm"),
    ],
)
def test_uhds_power_reference(gain, given, wanted, full_scale_dbm, source, note):
    radio = open_radio(gain_db=gain)
    assert all(hasattr(radio.block, name) for name in vars(Calibrated) if "power" in name)
    radio.block = Calibrated(radio.block)
    calibration = calibrate(radio, given, wanted)
    assert (dbm(calibration.full_scale_power), calibration.source) == (pytest.approx(full_scale_dbm), source)
    assert note in radio.notes[-1]


def fitted(scenario, full_scale):
    notes = []
    return on_a_radio(scenario, scenario.waveform, full_scale, 12, notes), " ".join(notes)


def test_full_scale_is_the_calibrated_one_with_headroom():
    scenario, notes = fitted(SCENARIO, 1e-2)
    assert scenario.transmitter.full_scale_power == pytest.approx(1e-2)
    assert (scenario.transmitter.max_power, notes) == (1e-4, "")
    scenario, notes = fitted(SCENARIO, 1e-4)
    assert scenario.transmitter.full_scale_power == pytest.approx(1e-4)
    assert dbm(scenario.transmitter.max_power) == pytest.approx(-22)
    assert "lowered from -10.0 to -22.0 dBm" in notes
    assert "Lower the gain" in fitted(SCENARIO, 1.0)[1]
    with pytest.raises(ValueError, match="80 dB under"):
        fitted(SCENARIO, 1e4)


@pytest.mark.parametrize(("name", "reason"), [("microphone", "timeline"), ("sensing", "does not sense")])
def test_keys_that_a_radio_cannot_honour_give_more_protection(name, reason):
    scenario, notes = fitted(load_scenario(name, {"transmitter.amplifier.known": False}), 20.0)
    assert [user.on_air for user in scenario.primary_users] == [None]
    amplifier = scenario.transmitter.known_amplifier
    assert (amplifier.model, amplifier.full_scale_power) == ("rapp", pytest.approx(20))
    for told in ("'microphone': protected all the time", reason, "saturates at", "taken as known"):
        assert told in notes


def test_what_the_samples_do_not_show_is_pointed_out():
    users, waveform = SCENARIO.primary_users, SCENARIO.waveform
    assert not list(blind_spots(users, waveform, 915e6))
    assert "'beside': the carrier leak" in next(blind_spots(users, waveform, 915.2e6))
    assert "'beside': what falls beyond" in next(blind_spots(users, replace(waveform, samp_rate=4e5), 915e6))
