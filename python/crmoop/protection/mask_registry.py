"""The masks that `mask` messages have told of, and whether that knowledge can be relied on."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from ..model.checks import MAX_NAME_LEN, FieldError
from ..model.mask import MAX_MASKS, Mask, checked_masks
from ..model.rules import preset_mask
from ..model.waveform import Waveform
from .envelope import read_active, read_valid_for
from .misread import UNNAMED

_FIELDS = {field.name for field in fields(Mask)} - {"name", "valid_for"}
_RULE_KEYS = {"rule", "center_freq", "channel", "antenna_gain_db", "eirp"}
_ENVELOPE = {"name", "active", "valid_for", "time", "source"}
_MOST_KEPT = 4 * MAX_MASKS  # of withdrawn masks, and of messages that were not understood


class MaskRegistry:
    """A message with a `rule`, or with `points` and a `resolution`, gives a whole mask.

    Any other changes only the fields that it gives. A withdrawn mask is remembered, and may return. One that
    was not understood may have tightened anything, so only a whole mask of that name mends it.
    """

    def __init__(self, masks: Iterable[Mask], waveform: Waveform, now: float = 0.0) -> None:
        self.active: dict[str, Mask] = {}
        self._waveform = waveform
        self._withdrawn: dict[str, Mask] = {}
        self._lifetimes: dict[str, float] = {}  # when each active mask lapses
        self._valid_for: dict[str, float | None] = {}  # of the withdrawn ones too
        self._misread: dict[str, str] = {}  # name: why
        self._strays: list[str] = []  # messages with no name, each by its fingerprint
        self._own: dict[str, Mask] = {}
        self._refusal = ""  # of the last list given to `set_own`
        self.set_own(masks, now)

    def set_own(self, masks: Iterable[Mask], now: float) -> None:
        """Replace the masks that did not come in messages. One that is as before is not renewed.

        A bad one raises ValueError and means silence, and the others are still applied.
        """
        try:
            given = {mask.name: mask for mask in checked_masks(masks)}
        except Exception as error:
            self._refusal = str(error)[:300]
            raise
        messages = [{"name": name, "active": False} for name in self._own.keys() - given.keys()]
        messages += [
            asdict(m) for name, m in given.items() if m != self._own.get(name) or name in self._misread
        ]
        self._own = given
        self._refusal = ""
        errors = []
        for message in messages:
            try:
                self.update(message, now)
            except ValueError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def update(self, message: Mapping[str, Any], now: float) -> None:
        """Apply a message. A bad one raises ValueError, and means silence."""
        name = message.get("name", message.get("rule"))
        if not isinstance(name, str) or not name.strip():
            self._add_stray(_fingerprint(message))
            raise FieldError("name", "is missing, or is not text")
        name = name[: MAX_NAME_LEN + 1]
        try:
            is_settled = self._apply(name, message, now)
        except Exception as error:  # a value of an unforeseen kind is misread too
            if name in self._misread or len(self._misread) < _MOST_KEPT:
                self._misread[name] = str(error)[:300]
            else:
                self._add_stray("too many")
            raise
        if is_settled:
            self._misread.pop(name, None)
        mended = _fingerprint(message) if message.keys() - _ENVELOPE else None  # or a renewal would do
        self._strays = [stray for stray in self._strays if stray != mended]
        if name == UNNAMED:
            self._strays.clear()

    def reasons(self, now: float) -> list[str]:
        """Why it is not safe to transmit, and what ends each cause."""
        reasons = [
            f"the message about the mask {reprlib.repr(name)} was not understood: {why}. "
            "This ends with a message that gives that mask whole, or that withdraws it"
            for name, why in self._misread.items()
        ]
        if self._refusal:
            reasons.append(f"the list of masks was refused: {self._refusal}. This ends with a good list")
        if self._strays:
            reasons.append(
                "a message on 'mask' has no 'name', as text. This ends when it is sent again with one, "
                f"or with {{'name': '{UNNAMED}', 'active': False}}"
            )
        lapsed = (name for name, lapses in self._lifetimes.items() if now >= lapses)
        text = "the mask {!r} has lapsed. This ends with any good message about that mask"
        return reasons + [text.format(name) for name in lapsed]

    def next_lapse(self, now: float) -> float:
        return min((lapses for lapses in self._lifetimes.values() if lapses > now), default=math.inf)

    def _add_stray(self, fingerprint: str) -> None:
        if fingerprint not in self._strays:  # past the bound, only a dismissal will do
            self._strays = [*self._strays, fingerprint] if len(self._strays) < _MOST_KEPT else ["too many"]

    def _apply(self, name: str, message: Mapping[str, Any], now: float) -> bool:
        """True if the message leaves nothing open about that mask."""
        active = read_active(message)
        valid_for = read_valid_for(message, self._valid_for.get(name))
        changes = {key: value for key, value in message.items() if key not in _ENVELOPE}
        is_whole = "rule" in changes or {"points", "resolution"} <= changes.keys()
        mask = None if is_whole else self.active.get(name) or self._withdrawn.get(name)
        if active or changes:
            mask = self._built(name, mask, changes)
        if active and name not in self.active and len(self.active) >= MAX_MASKS:
            raise ValueError(f"there are already {MAX_MASKS} masks")

        joins = self.active if active else self._withdrawn
        leaves = self._withdrawn if active else self.active
        leaves.pop(name, None)
        self._lifetimes.pop(name, None)
        if mask is not None and (active or name not in self._misread or is_whole):
            joins[name] = mask
        else:  # what was known of it may be out of date, so it must not return
            self._withdrawn.pop(name, None)
        if active and valid_for is not None:
            self._lifetimes[name] = now + valid_for
        if len(self._withdrawn) > _MOST_KEPT:
            del self._withdrawn[next(iter(self._withdrawn))]
        self._valid_for[name] = valid_for
        for gone in self._valid_for.keys() - self.active.keys() - self._withdrawn.keys():
            del self._valid_for[gone]
        return is_whole or not active

    def _built(self, name: str, known: Mask | None, changes: dict[str, Any]) -> Mask:
        is_preset = "rule" in changes
        for key in changes.keys() - (_RULE_KEYS if is_preset else _FIELDS):
            if key in _RULE_KEYS:
                raise FieldError(reprlib.repr(key), "is a preset's: give 'rule' and all its arguments again")
            raise FieldError(reprlib.repr(key), f"is not a field of {'a preset' if is_preset else 'a mask'}")
        if is_preset:
            mask = preset_mask(name=name, **changes)
        elif known is not None:
            mask = replace(known, **changes)
        else:
            for key in {"points", "resolution"} - changes.keys():
                raise FieldError(key, "is missing, and this mask is new")
            mask = Mask(name, **changes)
        mask.sampled(self._waveform)  # refuses what this waveform cannot resolve
        return mask


def _fingerprint(message: Mapping[str, Any]) -> str:
    values = ((key, value) for key, value in sorted(message.items()) if key not in _ENVELOPE)
    return repr([(key, value.tolist() if isinstance(value, np.ndarray) else value) for key, value in values])
