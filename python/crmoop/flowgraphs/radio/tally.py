"""The radio transmitter's bookkeeping: what the samples held, and what the device reported."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pmt

from ...blocks import messages
from ...blocks.messages import Pmt, symbol
from ...model.mask import Mask
from ...model.mask_windows import Nearest
from ...model.primary_user import MAX_USERS, PrimaryUser
from ...model.waveform import Waveform
from ...protection.user_registry import UserRegistry
from ..user_tally import WINDOW, UserTally


class RadioTally:
    """Time is the count of samples given to the device, so pauses are in it only if it is given zeros.

    A user's figures start again when its entry changes.
    """

    def __init__(self, users: Iterable[PrimaryUser], masks: Iterable[Mask] = ()) -> None:
        self._registry = UserRegistry(replace(user, on_air=None, signal_power=None) for user in users)
        self._users = {name: UserTally(user) for name, user in self._registry.active.items()}
        self._masks = {mask.name: Nearest.of(0.0, mask.points[0][0]) for mask in masks}
        self._energy = self._time = self._on_air = 0.0
        self.underflows = self.sequence_errors = self.acks = 0

    @property
    def power(self) -> float:
        """The mean watts of those samples."""
        return self._energy / self._time if self._time else 0.0

    @property
    def duty(self) -> float:
        """The share of them that is on the air."""
        return self._on_air / self._time if self._time else 0.0

    def users(self, waveform: Waveform | None = None) -> dict[str, dict[str, float]]:
        """With the `waveform`, a band that reaches beyond its samples is not `measurable`."""
        return {
            name: {
                "limit_w": entry.user.limit,
                "predicted_w": entry.predicted.value,
                "measured_w": entry.measured.value,
                "worst_100ms_w": entry.worst,
                "measurable": waveform is None
                or entry.user.bandwidth is None
                or max(map(abs, entry.user.sampled_band(waveform))) <= 0.5,
            }
            for name, entry in self._users.items()
        }

    def masks(self) -> dict[str, dict[str, float]]:
        """Each mask's fullest window in any 100 ms on the air, or in all that there was if that is less."""
        return {name: nearest._asdict() for name, nearest in self._masks.items()}

    def take_user(self, message: Pmt, now: float) -> None:
        fields, before = messages.read_dict(message), dict(self._registry.active)
        if "error" in fields:
            return
        self._registry.update(fields, now)
        name, user = fields["name"], self._registry.active.get(fields["name"])
        if user is not None and user != before.get(name):
            self._users.pop(name, None)
            self._users[name] = UserTally(replace(user, on_air=[(now, math.inf)]))
        if len(self._users) > 2 * MAX_USERS:
            del self._users[next(name for name in self._users if name not in self._registry.active)]

    def take_report(self, message: Pmt, predicted: Mapping[str, float]) -> None:
        """A report from the leakage monitor, and the watts that the allocator now expects at each user."""
        report = messages.read_dict(message)
        start, stop = report["start"], report["stop"]
        self._energy += report["total_power"] * (stop - start)
        self._time += stop - start
        if self._masks:
            for name, fields in messages.read_dict(report["masks"]).items():
                nearest = Nearest(**messages.read_dict(fields))
                self._masks[name] = max(nearest, self._masks[name]) if self._on_air >= WINDOW else nearest
        self._on_air += report["duty"] * (stop - start)
        measured = report["interference"]
        for name, watts in ({} if measured is None else messages.read_dict(measured)).items():
            if name in self._registry.active:
                self._users[name].add_measurement(watts, start, stop, math.inf, report["time"] - stop)
                if predicted.get(name):
                    self._users[name].predicted.add(predicted[name], stop - start)

    def take_event(self, message: Pmt) -> None:
        """A message from the sink's `async_msgs`."""
        codes = pmt.dict_ref(pmt.cdr(message), symbol("event_code"), pmt.PMT_NIL)
        for index in range(pmt.length(codes)):
            code = pmt.symbol_to_string(pmt.nth(index, codes))
            self.underflows += code.startswith("underflow")
            self.sequence_errors += code.startswith("seq_error")
            self.acks += code == "burst_ack"
