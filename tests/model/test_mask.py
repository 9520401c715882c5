"""Masks, and the windows in which they are checked. Frequencies of windows are in cycles a sample."""

import math

import numpy as np
import pytest
from gnuradio.crmoop import Mask, Waveform
from gnuradio.crmoop.model.mask import checked_masks
from gnuradio.crmoop.model.mask_windows import MaskWindows, sliding_windows

WIDTH = 0.04
STEP = [(0.1013, 1.0), (0.1013, 1e-4)]  # between two windows of any lattice


def level_of(windows, low, high, reference=0.0):
    (index, *_) = np.flatnonzero(np.abs(windows.bands - [low, high]).max(axis=1) < 1e-9)
    return windows.allowed(reference)[index]


def test_sampled_is_from_the_waveforms_centre():
    mask = Mask("a", [(899e6, 1e-3), (902e6, 1)], 100e3, True, (899.5e6, 901e6), 2, 1e-9, valid_for=5)
    expected = Mask("a", [(-0.25, 1e-3), (0.5, 1)], 0.025, True, (-0.125, 0.25), 2, 1e-9)
    assert mask.sampled(Waveform(64, 16, 4e6, 900e6)) == expected


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"points": []}, "points must be a list"),
        ({"points": [(1, -40)]}, "such as 1e-7 for -40 dBm"),
        ({"points": [(1, 0)], "relative": True}, "such as 1e-4 for -40 dBr"),
        ({"points": [(1, math.nan)]}, "finite"),
        ({"points": [(2, 1), (1, 1)]}, "must ascend"),
        ({"points": [(1, 1), (1, 2), (1, 3)]}, "three levels"),
        ({"points": [(1, 1), (2, math.inf)]}, "make that a step"),
        ({"resolution": 0}, "resolution"),
        ({"relative": "false"}, "true or false"),
        ({"band": (2, 1)}, "band"),
        ({"band_power": 1}, "band is missing"),
        ({"floor": 1}, "relative"),
        ({"valid_for": -1}, "valid_for"),
    ],
)
def test_a_bad_mask_names_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Mask(**{"name": "a", "points": [(1, 1)], "resolution": 1} | fields)


def test_masks_need_their_own_names():
    mask = Mask("a", [(1, 1)], 1)
    assert checked_masks(mask) == (mask,)
    for masks, cause in (([mask, mask], "two masks named"), ([{"name": "a"}], "Mask objects")):
        with pytest.raises(ValueError, match=cause):
            checked_masks(masks)


def test_a_window_is_flush_with_a_step_and_one_across_it_has_the_higher_level():
    windows = MaskWindows(Mask("a", STEP, WIDTH), 0.01)
    assert level_of(windows, 0.1013, 0.1413) == pytest.approx(1e-4)
    assert level_of(windows, 0.10, 0.14) == pytest.approx(1)
    assert windows.watts == pytest.approx(np.where(windows.bands[:, 0] < 0.1013 - 1e-9, 1, 1e-4))


def test_a_ramp_is_straight_in_db_and_its_corners_have_windows():
    windows = MaskWindows(Mask("a", [(-0.1, 1e-2), (0.2037, 1e-5)], WIDTH), 0.01)
    share = np.clip((windows.bands.mean(axis=1) + 0.1) / 0.3037, 0, 1)
    assert 10 * np.log10(windows.watts) == pytest.approx(-20 - 30 * share)
    assert level_of(windows, 0.1837, 0.2237) == pytest.approx(1e-5)


def test_a_notch_narrower_than_the_resolution_is_its_own_window():
    points = [(0.1, 1), (0.1, 1e-6), (0.11, 1e-6), (0.11, 1)]
    assert level_of(MaskWindows(Mask("a", points, WIDTH), 0.01), 0.1, 0.11) == pytest.approx(1e-6)


def test_steps_beyond_the_samples_have_windows():
    windows = MaskWindows(Mask("a", [(-2, 1e-9), (-2, 1), (0.7, 1), (0.7, 1e-6)], WIDTH), 0.01)
    assert [level_of(windows, -2.04, -2), level_of(windows, 0.7, 0.74)] == pytest.approx(
        [1e-9, 1e-6], rel=1e-6, abs=0
    )


def test_sliding_windows_leave_no_room_between_them():
    centres = sliding_windows(Mask("a", STEP, WIDTH)).bands.mean(axis=1)
    inside = centres[np.abs(centres) <= 0.48 + 1e-9]
    assert (inside[0], inside[-1]) == pytest.approx((-0.48, 0.48))
    assert np.diff(inside).max() < WIDTH / 30


def test_a_mask_under_the_strongest_window_does_not_limit_that_window():
    windows = MaskWindows(Mask("a", STEP, WIDTH, relative=True), 0.01)
    assert windows.bands.min() == pytest.approx(0.1013)
    assert windows.allowed(3.0) == pytest.approx(3e-4)
    assert np.diff(windows.references) == pytest.approx(WIDTH) and windows.references.min() < -0.48


def test_a_mask_under_a_bands_power_has_a_floor_and_may_limit_that_band():
    points = [(-0.2, 1e-3), (-0.2, math.inf), (0.2, math.inf), (0.2, 1e-5)]
    windows = MaskWindows(Mask("a", points, WIDTH, True, (-0.2, 0.2), 7, floor=1e-4), 0.01)
    assert windows.references.tolist() == [[-0.2, 0.2]]
    assert np.count_nonzero(np.abs(windows.bands.mean(axis=1)) < 0.22 - 1e-9) == 1
    found = [level_of(windows, *band, 2.0) for band in ((-0.24, -0.2), (0.2, 0.24), (-0.2, 0.2))]
    assert found == pytest.approx([2e-3, 1e-4, 7])


@pytest.mark.parametrize("frequencies", [(-1e6, 1e6), (538, 541)])
def test_offsets_and_megahertz_are_not_taken_for_frequencies(frequencies):
    mask = Mask("x", list(zip(frequencies, (1e-7, 1e-2), strict=True)), 1e5)
    with pytest.raises(ValueError, match="give hertz, and not offsets"):
        mask.sampled(Waveform(512, 64, 8e6, 539e6))
    assert mask.sampled(Waveform(512, 64, 8e6, 0))
