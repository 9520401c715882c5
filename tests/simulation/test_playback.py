"""A user's recording in the simulated channel, against the signal that was recorded."""

import json
import shutil

import numpy as np
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from gnuradio.crmoop.simulation.playback import Playback
from gnuradio.crmoop.studies.channels import fingerprint
from graphs import Probe, running, wait_for
from plain_fft import db_over_limit

WAVEFORM = crmoop.Waveform(64, 8, 1e6, 900e6)
RATE, NOISE = 310_007.0, 1e-15  # the recording's rate has no simple ratio to ours
TIMES = np.arange(31_000) / RATE


def tones(times, *freqs):
    return np.exp(2j * np.pi * np.outer(times, freqs)).sum(axis=1)


def hiss(level, count=31_000):
    return level * np.random.default_rng(0).standard_normal((count, 2)) @ [1, 1j]


@pytest.fixture
def record(tmp_path):
    def record(samples, center_freq=433e6, rate=RATE, name="user"):
        is_complex = np.iscomplexobj(samples)
        samples.astype("<c8" if is_complex else "<f4").tofile(tmp_path / f"{name}.sigmf-data")
        fields = {"core:datatype": "cf32_le" if is_complex else "rf32_le", "core:sample_rate": rate}
        meta = {"global": fields, "captures": [{"core:sample_start": 0, "core:frequency": center_freq}]}
        (tmp_path / f"{name}.sigmf-meta").write_text(json.dumps(meta))
        return tmp_path / f"{name}.sigmf-meta"

    return record


def user(path, center_freq=900.2e6, bandwidth=1e5, signal_power=1.0, **more):
    return crmoop.PrimaryUser(
        "u", 1, 1, center_freq, bandwidth, signal_power=signal_power, recording=path, **more
    )


def played(primary_user, count=90_000):
    playback, out = Playback(primary_user, WAVEFORM, NOISE), np.zeros(count, np.complex64)
    for start in range(0, count, 7001):
        playback.add_to(out[start : start + 7001], start)
    return out


@pytest.mark.parametrize("rate", [RATE, 3_333_331.0])
def test_a_band_that_was_recorded_plays_at_its_own_frequency_and_speed(record, rate):
    times = np.arange(int(0.1 * rate)) / rate
    path = record(tones(times, 41e3, 72.5e3) + 5 * tones(times, -60e3), 900.15e6, rate)
    meant = tones(np.arange(90_000) / 1e6, 191e3, 222.5e3) / np.sqrt(2)
    assert np.abs(played(user(path)) - meant)[3000:].max() < 2e-3


@pytest.mark.parametrize("is_real", [False, True])
def test_another_signal_is_moved_into_the_band(record, is_real):
    samples = tones(TIMES, 70e3, 110e3) + hiss(0.01)
    spectrum = np.abs(np.fft.fft(played(user(record(samples.real if is_real else samples)), 50_000))) / 50_000
    freqs = np.arange(50_000) * 20
    for middle in (180e3, 220e3):
        assert np.sum(spectrum[np.abs(freqs - middle) < 3e3] ** 2) == pytest.approx(0.5, rel=0.03)


def test_what_lies_beyond_our_samples_is_not_aliased(record):
    path = record(tones(TIMES, -30e3, 30e3), 900.5e6)
    assert (
        np.abs(played(user(path, 900.5e6)) - tones(np.arange(90_000) / 1e6, 470e3) / 2**0.5)[3000:].max()
        < 2e-3
    )
    assert not played(user(path, 905e6)).any()


def test_bursts_have_the_signal_power_and_repeat_from_the_start_of_each_interval(record):
    path = record(tones(TIMES, 5e3) * (TIMES < 0.03))
    power = np.abs(played(user(path, signal_power=4, on_air=[(0.01, 0.13), (0.15, 1)]), 200_000)) ** 2
    per_ms = power.reshape(200, -1).mean(axis=1)
    assert np.flatnonzero(per_ms > 2).tolist() == [*range(10, 40), *range(110, 130), *range(150, 180)]
    assert per_ms[12:38] == pytest.approx(4, rel=0.03)


def test_what_would_surprise_is_said(record, caplog):
    played(user(record(tones(TIMES, -100e3, 0, 100e3), name="wide")), 10)
    assert "of its signal fits" in caplog.text
    played(user(record(tones(TIMES, 0) * (TIMES < 0.03) + hiss(0.05), name="noisy"), signal_power=1e-10), 10)
    assert "own noise is" in caplog.text
    played(user(record(tones(TIMES, -90e3) + hiss(0.01), 900.15e6, name="beside")), 10)
    assert "has no signal at" in caplog.text
    crmoop.load_scenario(
        "microphone", {"primary_users.*.recording": record(hiss(1)), "primary_users.*.signal_power": None}
    )
    assert "give its signal_power" in caplog.text


def test_a_recording_that_cannot_be_played_is_refused(record, tmp_path):
    with pytest.raises(ValueError, match="is silent"):
        played(user(record(0 * hiss(1))))
    record(hiss(1), name="bare").with_suffix(".sigmf-data").unlink()
    record(hiss(1, 10), name="short")
    for name, cause in (
        ("gone", "cannot be read"),
        ("bare", "sigmf-data is missing"),
        ("short", "10 samples"),
    ):
        with pytest.raises(ValueError, match=f"microphone.recording: .*{cause}"):
            crmoop.load_scenario("microphone", {"primary_users.*.recording": tmp_path / f"{name}.sigmf-meta"})


def test_a_study_knows_a_recording_by_its_samples(record, tmp_path):
    def known(path):
        return fingerprint(crmoop.load_scenario("sensing", {"primary_users.*.recording": path}))

    first = known(record(hiss(1)))
    for suffix in ("meta", "data"):
        shutil.copy(tmp_path / f"user.sigmf-{suffix}", tmp_path / f"copy.sigmf-{suffix}")
    assert known(tmp_path / "copy.sigmf-data") == first
    assert len({first, known(None), known(record(hiss(2, 999))), known(record(hiss(1), rate=2e5))}) == 4


def test_the_detector_learns_the_floor_and_follows_the_bursts(record):
    sensed = user(record(hiss(1) * (np.abs(TIMES - 0.06) < 0.02)), bandwidth=2e5, signal_power=1e-12)
    graph, detector = gr.top_block(), crmoop.energy_detector(WAVEFORM, [sensed], false_alarm=1e-7, hold=0.005)
    channel = crmoop.coexistence_channel(WAVEFORM, crmoop.Link(100, NOISE), [sensed])
    graph.connect(blocks.null_source(8), blocks.head(8, 205_000), channel, detector)
    told = Probe(graph, detector, "pu", messages.read_user)
    with running(graph):
        wait_for(lambda: sum(message["name"] == sensed.name for message in told.seen) >= 6)
    changes = [message for message in told.seen if message["name"] == sensed.name]
    assert [message["active"] for message in changes] == [True, False] * 3
    times = [message["time"] for message in changes]
    assert times == pytest.approx([0, 0.004, 0.04, 0.085, 0.14, 0.185], abs=0.001)


def test_the_loopback_makes_way_for_a_recorded_burst(record, tmp_path):
    times = np.arange(93_000) / RATE
    changes = {"recording": record(tones(times, -2e4, 2e4) * (times > 0.15)), "on_air": "[[0, inf]]"}
    scenario = crmoop.load_scenario("sensing", {f"primary_users.*.{key}": to for key, to in changes.items()})
    Loopback(scenario, 0.3, record=tmp_path / "antenna").run()
    sent, heard = np.fromfile(tmp_path / "antenna.sigmf-data", "<c8"), scenario.primary_users[0]
    assert db_over_limit(sent, scenario.waveform, heard, 0.04, 0.15).min() > 10
    assert db_over_limit(sent, scenario.waveform, heard, 0.19).max() < 0
