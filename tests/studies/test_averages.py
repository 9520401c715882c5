import numpy as np
import pytest
from gnuradio.crmoop.studies.averages import estimate, ratio, sums
from scipy import stats


def test_sums_of_parts_give_students_interval():
    values = np.random.default_rng(0).exponential(size=30)
    mean, margin = estimate(sums(values[:7]) + sums(values[7:]))
    assert (mean - margin, mean + margin) == pytest.approx(
        stats.t.interval(0.95, 29, values.mean(), stats.sem(values))
    )


def test_one_draw_or_a_constant_has_no_margin():
    assert estimate(sums([3.0])) == (3, 0)
    assert estimate(sums(np.full(77, 0.1))).margin == 0


def test_the_interval_of_a_ratio_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(1)
    bottom = rng.uniform(1, 3, (2000, 200))
    top = bottom**2 + rng.normal(size=bottom.shape)
    mean, margin = ratio(sums(top), sums(bottom), sums(top * bottom))
    assert np.mean(abs(mean - 13 / 6) < margin) == pytest.approx(0.95, abs=0.015)
