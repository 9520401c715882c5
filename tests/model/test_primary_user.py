import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser
from gnuradio.crmoop.model.propagation import Propagation


def rician(rng, count, k):
    scatter = (rng.standard_normal(count) + 1j * rng.standard_normal(count)) / np.sqrt(2 * (k + 1))
    return np.abs(np.sqrt(k / (k + 1)) + scatter) ** 2


def lognormal(rng, count, deviation_db):
    gains = 10 ** (rng.normal(0, deviation_db, count) / 10)
    return gains / gains.mean()


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
@pytest.mark.parametrize(
    "fields, draw",
    [
        ({}, lambda rng, n: rician(rng, n, 0)),
        ({"fading": "rician", "k_factor": 6}, lambda rng, n: rician(rng, n, 6)),
        ({"fading": "lognormal", "shadowing_db": 6}, lambda rng, n: lognormal(rng, n, 6)),
    ],
)
def test_at_its_limit_a_user_is_in_outage_one_minus_confidence_of_the_time(fields, draw, confidence):
    user = PrimaryUser("a", 1e-13, 100, csi="statistics", confidence=confidence, mean_gain=2, **fields)
    received = user.limit / user.coupling * 1e-10 * 2 * draw(np.random.default_rng(0), 1_000_000)
    assert np.mean(received > user.limit) == pytest.approx(1 - confidence, rel=0.04)


def test_each_kind_of_knowledge_uses_only_its_own_fields():
    fields = {"mean_gain": 3, "gain": 0.25}
    couplings = [
        PrimaryUser("a", 1, 100, csi=csi, **fields).coupling for csi in ("path_loss", "statistics", "full")
    ]
    assert np.array(couplings) * 1e10 == pytest.approx([1, 3 * np.log(10), 0.25])


def test_path_loss_has_the_papers_values():
    losses = [Propagation().path_loss_db(distance, 900e6) for distance in (10, 1000, 1200, 5000)]
    assert losses == pytest.approx([51.5, 111.5, 114.7, 139.5], abs=0.05)


@pytest.mark.parametrize(
    "fields, cause",
    [
        ({"name": " "}, "name"),
        ({"limit": -1}, "limit"),
        ({"path_loss_db": -90}, "path_loss_db"),
        ({"center_freq": 1e9}, "half a band"),
        ({"center_freq": 1e9, "bandwidth": 0}, "bandwidth"),
        ({"csi": "full"}, "gain"),
        ({"csi": "perfect"}, "csi"),
        ({"confidence": 1}, "confidence"),
        ({"fading": "rician"}, "k_factor"),
        ({"on_air": [(2, 1)]}, "on_air"),
    ],
)
def test_a_bad_user_names_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        PrimaryUser(**{"name": "a", "limit": 1e-13, "path_loss_db": 100} | fields)
