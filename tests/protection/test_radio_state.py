"""Commands in the forms that gr-uhd and gr-soapy take."""

from contextlib import suppress

import pmt
import pytest
from gnuradio import uhd
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.protection.radio_state import RadioState

HERE, THERE = 900e6, 901e6
TUNE = pmt.cons(pmt.from_double(THERE), pmt.from_double(2e6))
LATER = pmt.cons(pmt.from_uint64(5), pmt.from_double(0.5))
CURES = {"frequency": {"freq": HERE}, "full scale": {"full_scale_power": 2.0}, "sample rate": {"rate": 1e6}}


def after(*commands):
    radio = RadioState(HERE, 1e6)
    for command in commands:
        with suppress(ValueError):
            radio.update(messages.read_command(messages.pack(command)))
    return radio


def unknown(radio):
    return {what for what in CURES for reason in radio.reasons() if f"radio's {what}" in reason}


@pytest.mark.parametrize(
    "command",
    [
        {"freq": THERE},
        {"freq": int(THERE), "lo_offset": 2e6, "chan": 0, "direction": "TX", "time": None},
        {"freq": THERE, "direction": "rx"},  # gr-uhd knows only RX, and takes this for its own direction
        pmt.cons(pmt.intern("freq"), pmt.from_double(THERE)),
        pmt.to_pmt(("freq", THERE)),
        pmt.to_pmt(("freq", THERE, 0)),
        {"tune": TUNE},
        pmt.cons(pmt.intern("tune"), TUNE),
        {"mtune": {"target_freq": THERE}},
        {"mtune": {"target_freq": THERE, "rf_freq": THERE + 2e6, "rf_freq_policy": "M"}},
    ],
)
def test_a_retune_is_followed(command):
    radio = after({"lo_freq": 1e9}, command)
    assert (radio.center_freq, radio.reasons()) == (THERE, [])


@pytest.mark.parametrize(
    "command",
    [
        {"freq": THERE, "gain": 70.0, "direction": "RX"},
        {"tune": TUNE, "lo_freq": THERE, "direction": "RX"},
        {"lo_offset": 1e6, "chan": 0},
        {"bandwidth": 2e6, "rate": 1e6},
        {"time": LATER, "mboard": 0},
        {"tag": True, "pc_clock_resync": True, "time_src": "external"},
        {"rx_freq": THERE},
        {"what": 1},
        "text",
    ],
)
def test_what_cannot_change_our_signal_is_passed_over(command):
    radio = after(command)
    assert (radio.center_freq, radio.full_scale_power, radio.reasons()) == (HERE, None, [])


@pytest.mark.parametrize(
    "command, lost",
    [
        *(({key: 1.0}, {"frequency"}) for key in ("lo_freq", "dsp_freq", "freq_corr", "center_freq", "Freq")),
        *(({"freq": bad}, {"frequency"}) for bad in (float("nan"), -1.0, "901M", None)),
        ({"freq": THERE, "time": LATER}, {"frequency"}),
        ({"freq": THERE, "chan": 1}, {"frequency"}),
        ({"freq": THERE, "lo_offset": "x"}, {"frequency"}),
        ({"freq": THERE, "dsp_freq": 1e5}, {"frequency"}),
        ({"freq": HERE, "tune": TUNE}, {"frequency"}),
        ({"tune": pmt.to_pmt((THERE, 0.0))}, {"frequency"}),
        ({"mtune": {"target_freq": THERE, "dsp_freq_policy": "M"}}, {"frequency"}),
        *(({key: 1.0}, {"full scale"}) for key in ("gain", "power_dbm", "gain_mode", "tx_gain")),
        ({"gain": {"name": "AMP", "gain": 14.0}}, {"full scale"}),
        ({"power_dbm": 0.0, "direction": "RX"}, {"full scale"}),
        ({"antenna": "TX2"}, {"full scale"}),
        ({"full_scale_power": 0.0}, {"full scale"}),
        ({"gain": 1.0, "full_scale_power": 2.0, "time": LATER}, {"full scale"}),
        ({"rate": 2e6}, {"sample rate"}),
        ({"master_clock_rate": 3e7}, {"sample rate"}),
        ({"setting": {"key": "biastee"}}, {"frequency", "full scale"}),
    ],
)
def test_the_rest_leaves_something_unknown_until_that_is_told(command, lost):
    assert unknown(after(command, *(cure for what, cure in CURES.items() if what not in lost))) == lost
    assert not after(command, *(CURES[what] for what in lost)).reasons()


def test_a_gain_that_is_repeated_or_comes_with_its_full_scale_is_known():
    radio = after({"gain": 20.0, "full_scale_power": 2.0}, {"gain": 20.0, "freq": THERE})
    assert (radio.full_scale_power, radio.reasons()) == (2.0, [])


def test_every_command_key_of_this_gr_uhd_is_known():
    keys = [
        str(getattr(uhd, name)()) for name in dir(uhd) if name.startswith("cmd_") and name.endswith("_key")
    ]
    assert len(keys) > 10
    for key in keys:
        with suppress(ValueError):
            assert RadioState(HERE, 1e6).update({key: 1.0}), key


@pytest.mark.parametrize(
    "between",
    [
        {"power_dbm": -20.0, "full_scale_power": 0.01},
        {"gain_mode": True, "full_scale_power": 0.01},
        {"setting": {"key": "amp"}, "full_scale_power": 0.01},
        {"full_scale_power": 0.01},  # the gain was set through the radio's own setter
    ],
)
def test_a_gain_is_no_repeat_once_something_else_has_changed_the_full_scale(between):
    start = {"gain": 60.0}, {"full_scale_power": 16.0}
    assert not after(*start, *start, {"gain": 60.0}).reasons()
    assert unknown(after(*start, between, {"gain": 60.0, "freq": HERE})) == {"full scale"}
