import numpy as np
import pytest
from array_link import WAVEFORM
from gnuradio.crmoop import Mask, preset_mask
from gnuradio.crmoop.protection.mask_registry import MaskRegistry

OWN = {"name": "own", "points": np.array([899e6, 1e-6, 900e6, 1e-2]), "resolution": 1e5}
RULE = {"rule": "fcc-15.709-fixed", "channel": 25}


def registry(*messages):
    masks = MaskRegistry((), WAVEFORM)
    for message in messages:
        masks.update(message, 0)
    return masks


def test_a_mask_comes_whole_or_by_its_rule_and_changes_by_its_fields():
    masks = registry(OWN, RULE, {"name": "own", "resolution": 2e5})
    own = Mask("own", [(899e6, 1e-6), (900e6, 1e-2)], 2e5)
    assert list(masks.active.values()) == [own, preset_mask(**RULE)] and not masks.reasons(1e9)
    masks.update({"name": "own", "active": False}, 0)
    assert list(masks.active) == [RULE["rule"]]
    masks.update({"name": "own"}, 0)
    assert masks.active["own"] == own


def test_a_mask_lapses_and_any_good_message_renews_it():
    masks = MaskRegistry([Mask("own", [(900e6, 1)], 1e5, valid_for=2)], WAVEFORM, now=10)
    assert masks.next_lapse(10) == 12 and not masks.reasons(11.9) and "has lapsed" in masks.reasons(12)[0]
    masks.update({"name": "own"}, 13)
    assert not masks.reasons(14.9) and masks.reasons(15)


@pytest.mark.parametrize(
    "bad",
    [
        {"pionts": OWN["points"]},
        {"points": np.array([900e6, -40.0])},
        {"points": np.array([900e6, 1, 899e6, 1])},
        {"resolution": 1e-3},
        {"resolution": "wide"},
        {"valid_for": -1},
        {"active": "no"},
        {"rule": "fcc-15.709-fixed"},
        {"rule": "none", "center_freq": 900e6},
        RULE | {"resolution": 1e5},
        {"error": "the database is down"},
    ],
    ids=str,
)
def test_a_bad_message_means_silence_until_that_mask_is_given_whole(bad):
    masks = registry(OWN)
    with pytest.raises(ValueError):
        masks.update({"name": "own"} | bad, 0)
    for no_cure in ({"name": "own"}, {"name": "own", "resolution": 1e5}, RULE):
        masks.update(no_cure, 0)
        assert "'own' was not understood" in masks.reasons(0)[0]
    masks.update(OWN, 0)
    assert not masks.reasons(0)


def test_a_misread_mask_that_is_withdrawn_cannot_return_as_it_was():
    masks = registry(OWN)
    with pytest.raises(ValueError):
        masks.update({"name": "own", "points": "tighter"}, 0)
    masks.update({"name": "own", "active": False}, 0)
    assert not masks.reasons(0)
    with pytest.raises(ValueError, match="is missing, and this mask is new"):
        masks.update({"name": "own"}, 0)
    assert masks.reasons(0)


@pytest.mark.parametrize("cure", [OWN, {"name": "(unnamed)", "active": False}])
def test_a_message_with_no_name_means_silence_until_it_is_repeated_or_dismissed(cure):
    masks = registry()
    with pytest.raises(ValueError, match="name"):
        masks.update(OWN | {"name": None}, 0)
    masks.update(RULE, 0)
    assert "has no 'name'" in masks.reasons(0)[0]
    masks.update(cure, 0)
    assert not masks.reasons(0)


def test_the_arguments_masks_are_replaced_and_those_from_messages_stay():
    masks = MaskRegistry([Mask("first", [(900e6, 1)], 1e5)], WAVEFORM)
    masks.update(OWN, 0)
    masks.set_own([Mask("second", [(900e6, 1)], 1e5)], 0)
    assert list(masks.active) == ["own", "second"]


def test_a_renewal_does_not_mend_a_message_that_could_not_be_read():
    masks = registry(OWN)
    with pytest.raises(ValueError):
        masks.update({}, 0)
    masks.update({"name": "own"}, 0)
    assert "has no 'name'" in masks.reasons(0)[0]


def test_a_refused_list_means_silence_and_loses_none_of_its_good_masks():
    masks, good = registry(), Mask("good", [(900e6, 1)], 1e5)
    with pytest.raises(ValueError):
        masks.set_own([good, good], 0)
    assert "two masks named 'good'" in masks.reasons(0)[0]
    with pytest.raises(ValueError):
        masks.set_own([Mask("own", [(900e6, 1)], 1e-3), good], 0)
    masks.update(OWN, 0)
    assert not masks.reasons(0) and masks.active["good"] == good


def test_an_expiry_outlasts_a_withdrawal_and_a_change_to_another_mask():
    timed = Mask("timed", [(900e6, 1)], 1e5, valid_for=1)
    masks = MaskRegistry([timed], WAVEFORM)
    masks.set_own([timed, Mask("other", [(900e6, 1)], 1e5)], 5)
    assert "'timed' has lapsed" in masks.reasons(5)[0]
    masks.update({"name": "timed", "active": False}, 5)
    masks.update({"name": "timed"}, 6)
    assert not masks.reasons(6.9) and masks.reasons(7)
