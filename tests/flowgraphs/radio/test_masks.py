"""Masks and the radio's impairments on the virtual device. It has none, so the tests add them."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from flowgraphs.radio.bench import BENCH, FULL_SCALE, SCENARIO, open_radio, running, wait_for
from gnuradio.crmoop import Mask, PrimaryUser, load_scenario, preset_mask
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.flowgraphs.radio.offset_spurs import OffsetSpurs
from gnuradio.crmoop.flowgraphs.radio.scenario import blind_spots, on_a_radio
from gnuradio.crmoop.flowgraphs.radio.tx import UsrpTransmitter
from scipy.signal.windows import tukey
from virtual_usrp import CLEAN_EDGES, device_args

pytestmark = pytest.mark.usefixtures("virtual_driver", "compiled_solver")

LICENCE = (
    "[{name: licence, resolution: 20 kHz, points: [[914.9 MHz, -52 dBm], [914.9 MHz, -15 dBm],"
    " [915.15 MHz, -15 dBm], [915.15 MHz, -52 dBm]]}]"
)


def at_the_antenna(samples, burst, image_db, leak_db):
    """The watts in each bin behind a mixer at the burst's `lo`, and the bins' frequencies."""
    watts = np.abs(np.fft.fft(samples.astype(complex))) ** 2 / len(samples) ** 2 * FULL_SCALE
    freqs = burst["freq"] + np.fft.fftfreq(len(samples), 1 / burst["rate"])
    return (
        np.concatenate([watts, watts * 10 ** (-image_db / 10), [FULL_SCALE * 10 ** (leak_db / 10)]]),
        np.concatenate([freqs, 2 * burst["lo"] - freqs, [burst["lo"]]]),
    )


def between(watts, freqs, low, high):
    return watts[(freqs >= low) & (freqs < high)].sum()


def transmit(capfd, recording, *options, **device):
    device = device_args(record=recording.prefix, **CLEAN_EDGES, **device)
    arguments = ["--args", device, "--freq=915MHz", "--gain=10", "--full-scale-power=2mW", "--open-loop"]
    with pytest.raises(SystemExit) as exit_:
        main(["usrp", "tx", str(BENCH), *arguments, "--set=primary_users=[]", *options])
    return exit_.value.code, *capfd.readouterr()


def test_a_mask_holds_behind_the_image_at_the_rate_that_the_device_chose(recording):
    changes = {"masks": LICENCE, "primary_users": [], "transmitter.image_rejection": "30 dB"}
    scenario = load_scenario(BENCH, changes | {"transmitter.open_loop": True})
    radio = open_radio(device=CLEAN_EDGES | {"record": recording.prefix, "clock": 2.7e6})
    with running(UsrpTransmitter(scenario, radio, full_scale_power=FULL_SCALE, seed=1)) as end:
        wait_for(lambda: recording.count > 170_000)
    samples, burst = recording.samples(), recording.bursts()[-1]
    assert burst["rate"] == 540e3
    lows = [*np.arange(914.73e6, 914.88e6 + 1, 1e3), *np.arange(915.15e6, 915.25e6, 1e3)]
    worst = []
    for start in range(0, len(samples) - 54_000, 27_000):
        spectrum = at_the_antenna(samples[start : start + 54_000] * tukey(54_000, 0.01), burst, 30, -300)
        worst.append(max(between(*spectrum, low, low + 20e3) for low in lows))
    over_db = 10 * np.log10(np.array(worst) * 1e3) + 52
    assert over_db.max() <= 0 and np.median(over_db) > -1.5
    reported = end.summary()["masks"]["licence"]
    assert -3 < reported["worst_db"] <= 0 and not 914.9e6 < reported["at_hz"] < 915.15e6


def test_the_command_reports_the_masks(capfd, recording):
    options = [f"--set=masks={LICENCE}", "--duration=300ms"]
    far = "--set=primary_users=[{name: far, center_freq: 916 MHz, bandwidth: 1 kHz, path_loss: 0, limit: 1}]"
    status, out, _ = transmit(capfd, recording, *options, far)
    assert re.search("far .* - +- .*beyond the samples", out)
    assert status == 0 and re.search(r"licence .* MHz .* dB under", out)
    status, out, _ = transmit(capfd, recording, *options, "--json")
    assert json.loads(out)["masks"]["licence"].keys() == {"worst_db", "at_hz"}


@pytest.mark.parametrize("spurs", ["carrier_leak=-45dB", "image_rejection=30dB"])
def test_spurs_that_an_lo_offset_puts_over_a_mask_send_nothing(capfd, recording, spurs):
    options = [f"--set=masks={LICENCE}", f"--set=transmitter.{spurs}", "--lo-offset=1MHz", "--duration=1s"]
    status, _, err = transmit(capfd, recording, *options)
    assert (status, recording.given.count) == (2, 0)
    assert re.search("oscillator at 916 MHz, the [a-z ]+ alone may break the limit of 'licence'", err)


def test_an_lo_offset_takes_the_leak_from_one_user_to_another_that_comes_later(recording, tmp_path):
    # The leak is -42 dBm. That is over the limit at the centre, and half of the later user's.
    centre = {
        "name": "centre",
        "center_freq": 915e6,
        "bandwidth": 20e3,
        "path_loss_db": 0,
        "limit": "-43 dBm",
    }
    changes = {"primary_users": [centre], "transmitter.carrier_leak": -45, "transmitter.open_loop": True}
    table, header = tmp_path / "users.csv", "name,center_freq,bandwidth,path_loss_db,limit\n"
    table.write_text(header + "far,1 GHz,1 kHz,200,1 W\n")
    radio = open_radio(device=CLEAN_EDGES | {"record": recording.prefix}, lo_offset=100e3)
    end = UsrpTransmitter(
        load_scenario(BENCH, changes), radio, full_scale_power=FULL_SCALE, users_path=str(table), seed=1
    )
    with running(end):
        wait_for(lambda: recording.count)
        table.write_text(header + "later,915.1 MHz,30 kHz,0,-39 dBm\n")
        wait_for(lambda: "later" in end.chain.allocator.allocation.interference)
        start = recording.given.count + 30_000
        wait_for(lambda: recording.count > start + 100_000)
    samples = recording.samples()[start : start + 100_000] * tukey(100_000, 0.01)
    spectrum = at_the_antenna(samples, recording.bursts()[-1], 300, -45)
    assert -44.5 < 10 * np.log10(1e3 * between(*spectrum, 914.99e6, 915.01e6)) <= -43
    assert -40.5 < 10 * np.log10(1e3 * between(*spectrum, 915.085e6, 915.115e6)) <= -39


def spurs_at(lo_freq, **stated):
    """Of a transmitter of 1 W, with a full scale of 10 W."""
    ours = replace(SCENARIO.transmitter, max_power=1, backoff_db=10, **stated)
    return OffsetSpurs(SCENARIO.waveform, ours, lo_freq)


def test_a_user_gives_up_what_the_spurs_can_put_in_its_band():
    spurs = spurs_at(916e6, image_rejection_db=40, carrier_leak_db=-60)

    def taken(*band, **more):
        return 0.01 - spurs.user_left(PrimaryUser("a", 0.01, 0, *band, **more)).limit

    assert taken(916e6, 1e3) == pytest.approx(1e-5, rel=1e-3)
    assert taken(917.1e6, 100e3) == pytest.approx(1e-4, rel=0.01)
    assert taken(915e6, 100e3) < 1e-12
    assert taken() == pytest.approx(1.1e-4)
    assert taken(918e6, 100e3, selectivity=[(60e3, 0.1)]) == pytest.approx(1.1e-5, rel=0.01)
    assert spurs.user_left(PrimaryUser("a", 1e-6, 0)).limit == 0


def test_a_mask_comes_down_by_the_share_that_the_spurs_can_take():
    def stairs(inside, outside, relative=False, **more):
        points = [(914.8e6, outside), (914.8e6, inside), (915.2e6, inside), (915.2e6, outside)]
        return Mask("a", points, 10e3, relative, **more)

    image, leak = spurs_at(916e6, image_rejection_db=40), spurs_at(916e6, carrier_leak_db=-60)
    assert image.share_of(stairs(0.1, 4e-5)) == pytest.approx(0.25)
    assert image.share_of(stairs(100, 4e-4)) == pytest.approx(0.25)  # no window holds over 1 W
    assert np.array(leak.mask_left(stairs(1, 4e-5)).points)[:2, 1] == pytest.approx([3e-5, 0.75])
    assert np.array(image.mask_left(stairs(1, 4e-4, True)).points)[:2, 1] == pytest.approx([3e-4, 1])
    assert leak.share_of(stairs(1, 0.1, True)) == math.inf
    assert leak.share_of(stairs(1, 0.1, True, floor=4e-5)) == pytest.approx(0.25)
    assert spurs_at(915.1e6, carrier_leak_db=-60).share_of(stairs(1, 0.1, True)) == 0


def test_a_mask_that_the_radio_has_left_or_that_lapses_is_pointed_out():
    masks, notes = (preset_mask("fcc-15.709-fixed", channel=25, name="tv", valid_for=60),), []
    assert on_a_radio(replace(SCENARIO, masks=masks), SCENARIO.waveform, 1e-2, 12, notes).masks == masks
    assert "stays at 536 to 542 MHz" in notes[0] and "lapses 60 s into" in notes[1]
    unknown_leak, far = blind_spots((), SCENARIO.waveform, 916e6, masks)
    assert "Give transmitter.carrier_leak" in unknown_leak and "'tv': what falls beyond" in far
