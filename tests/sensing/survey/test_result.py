"""Bands found in made-up spectra, against what was put there."""

import json
import tracemalloc

import numpy as np
import pytest
from gnuradio.crmoop.files.sigmf_file import load_recording
from gnuradio.crmoop.sensing.survey import result, tally
from gnuradio.crmoop.sensing.survey.detection import Sensitivity
from simulated_sweep import Signal, Tool

RTL = Tool("rtl_power", 400, 440, averages=100, droop_db=4)
HACKRF = Tool("hackrf_sweep", 2400, 2480, bins=11)
SOAPY = Tool("soapy_power", 400, 406, bins=128, averages=100, droop_db=10)


@pytest.fixture
def surveyed(tmp_path):
    def run(tool, levels, **options):
        (tmp_path / "f.csv").write_text(tool.text(levels))
        return result.survey_sweeps(str(tmp_path / "f.csv"), Sensitivity(**options), True, lambda *_: None)

    return run


def edges(survey):
    return [edge / 1e6 for band in survey.bands for edge in (band.low, band.high)]


@pytest.mark.parametrize("tool", [RTL, HACKRF, SOAPY, Tool("rtl_power", 400, 402, bins=256, droop_db=6)])
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("slope_db", [0, 12])
def test_noise_is_no_user(surveyed, tool, count, slope_db):
    levels = tool.levels(count, floor=lambda mhz: slope_db * (mhz - tool.low) / (tool.high - tool.low) - 60)
    survey = surveyed(tool, levels)
    assert survey.bands == survey.faint == []


def test_edges_levels_and_duty_cycles_on_a_slope(surveyed):
    signals = [Signal(400, 404, 20), Signal(410, 425, 5, range(0, 200, 4)), Signal(436, 436.25, 10, [77])]
    survey = surveyed(RTL, RTL.levels(200, signals, lambda mhz: (mhz - 400) / 2 - 50))
    assert edges(survey) == pytest.approx([400, 404, 410, 425, 436, 436.25], abs=0.07)
    assert [band.duty for band in survey.bands] == [1, 0.25, 0.005]
    assert [band.over_floor_db for band in survey.bands] == pytest.approx([20, 6.2, 10.4], abs=1)


def test_single_ffts_show_what_is_weak_and_what_is_rare(surveyed):
    signals = [Signal(2402, 2422, 9, range(0, 200, 5)), Signal(2440, 2450, 3), Signal(2470, 2472, 22, [50])]
    survey = surveyed(HACKRF, HACKRF.levels(200, signals))
    assert edges(survey) == pytest.approx([2402, 2422, 2440, 2450, 2470, 2472], abs=1)
    assert [band.duty for band in survey.bands] == pytest.approx([0.2, 1, 0.005], rel=0.1)


@pytest.mark.parametrize(("tool", "low", "high", "db"), [(RTL, 403, 437, 25), (SOAPY, 401.5, 402.5, 6)])
def test_a_signal_over_most_of_the_span_or_between_two_hops_is_whole(surveyed, tool, low, high, db):
    assert edges(surveyed(tool, tool.levels(5, [Signal(low, high, db)]))) == pytest.approx(
        [low, high], abs=0.1
    )


def test_a_loud_or_noisy_sweep_is_no_user_but_a_lasting_signal_over_all_is(surveyed):
    levels = RTL.levels(20, [Signal(410, 412, 10, [3])])
    levels[3] += 12
    levels[15] -= 12
    levels[9] += np.random.default_rng(1).normal(0, 5, levels[9].shape)
    survey = surveyed(RTL, levels)
    assert edges(survey) == pytest.approx([410, 412], abs=0.1) and survey.notes[0].endswith(": 3")
    assert edges(surveyed(RTL, RTL.levels(20, [Signal(0, 999, 12, [5, 6])]))) == pytest.approx(
        [400, 440], abs=0.1
    )


@pytest.mark.parametrize(
    ("on", "floor_db"),
    [
        (range(0, 40, 4), None),
        (range(5, 40), -40),
        (range(5, 40), None),
        (range(12, 40), None),
        (range(15, 40), None),
    ],
)
def test_a_signal_that_comes_and_goes_over_the_whole_span_is_a_user(surveyed, on, floor_db):
    (band,) = surveyed(RTL, RTL.levels(40, [Signal(0, 999, 20, on)]), floor_db=floor_db).bands
    assert (band.bandwidth / 40e6, band.duty) == pytest.approx((1, len(on) / 40), abs=0.01)


STEADY = Tool("rtl_power", 400, 440, averages=10_000)


def test_a_steady_signal_at_the_threshold_is_always_on(surveyed):
    levels = STEADY.levels(20, [Signal(410, 412, -0.8), Signal(410, 412, -6, [4])])
    (band,) = surveyed(STEADY, levels).bands
    assert band.duty == 1


def test_a_steady_signal_under_the_threshold_is_faint(surveyed):
    survey = surveyed(STEADY, STEADY.levels(20, [Signal(410, 412, -1), Signal(420, 421, 10)]))
    assert edges(survey) == pytest.approx([420, 421], abs=0.1)
    (faint,) = survey.faint
    assert (faint.low / 1e6, faint.high / 1e6, faint.over_floor_db) == pytest.approx((410, 412, 2.5), abs=0.1)


def test_a_given_floor_shows_a_signal_that_always_fills_the_span(surveyed):
    survey = surveyed(RTL, RTL.levels(3, [Signal(0, 999, 12)]), floor_db=-40)
    assert edges(survey) == pytest.approx([400, 440], abs=0.1)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.crmoop.files.byte_source.PIECE", 2**15)
    monkeypatch.setattr("gnuradio.crmoop.sensing.survey.waterfall._ROWS", 8)
    monkeypatch.setattr(result, "_BATCH_SWEEPS", 50)
    monkeypatch.setattr(tally, "_MOST_BYTES", 2000)
    tool = Tool("rtl_power", 400, 402, bins=128)
    text, peaks = tool.text(tool.levels(50, [Signal(401, 401.2, 10, range(10))])), []
    for repeats in (3, 18):
        (tmp_path / "f.csv").write_text(text * repeats)
        tracemalloc.start()
        survey = result.survey_sweeps(str(tmp_path / "f.csv"), Sensitivity(), True, lambda *_: None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    assert (survey.sweeps, survey.bands[0].duty) == (900, pytest.approx(0.2, rel=0.15))


def recorded(folder, annotations=(), frequency=900e6, tuned=None, has_data=True):
    """A quarter of a second at 1 MS/s, with an offset at DC, and 50 ms of signal at +100 to +200 kHz."""
    noise, burst = np.random.default_rng(0).normal(size=(2, 500_000)).view(complex)
    spectrum = np.fft.fft(burst) * (np.abs(np.fft.fftfreq(250_000) - 0.15) < 0.05)
    noise[100_000:150_000] += 10 * np.fft.ifft(spectrum)[:50_000]
    if has_data:
        (noise + 5).astype("<c8").tofile(folder / "r.sigmf-data")
    keys = ("core:sample_start", "core:sample_count", "core:freq_lower_edge", "core:freq_upper_edge")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6},
        "captures": [{"core:sample_start": 0, "core:frequency": frequency}],
        "annotations": [dict(zip(keys, values, strict=False)) for values in annotations],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(meta))
    return result.survey_recording(load_recording(folder / "r"), tuned, Sensitivity(), False, lambda *_: None)


def test_a_recording_with_no_marked_band_goes_by_its_samples(tmp_path):
    survey = recorded(tmp_path, [(0, 1000)])
    assert survey.source == "SigMF samples" and edges(survey) == pytest.approx([900.1, 900.2], abs=0.004)
    assert survey.bands[0].duty == pytest.approx(0.2, abs=0.02)
    assert survey.bands[0].over_floor_db == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("base", "frequency", "tuned"), [(900e6, 900e6, None), (0, 900e6, None), (0, None, 900e6)]
)
def test_annotations_that_nest_are_one_band(tmp_path, base, frequency, tuned):
    marks = [(100_000, 50_000, base + 1e5, base + 2e5), (110_000, 100, base + 12e4, base + 13e4), (0, 9)]
    survey = recorded(tmp_path, marks, frequency, tuned)
    assert (edges(survey), survey.bands[0].duty) == ([900.1, 900.2], 0.2)
    assert survey.bands[0].over_floor_db == pytest.approx(20, abs=1)


def test_annotations_need_no_samples_but_do_need_a_frequency(tmp_path):
    assert edges(recorded(tmp_path, [(0, 9, 900.1e6, 900.2e6)], has_data=False)) == [900.1, 900.2]
    with pytest.raises(ValueError, match="give --center-freq"):
        recorded(tmp_path, [(0, 9, 1e5, 2e5)], frequency=None)
