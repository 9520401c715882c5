"""The energy detector block."""

from collections.abc import Iterable, Sequence

import numpy as np
from gnuradio import gr

from ..model.checks import number
from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from ..sensing.detector import EnergyDetector
from . import messages
from .messages.source_lease import DEFAULT_LEASE, RENEWALS_A_LEASE, SourceLease
from .runtime.base import Guarded


class energy_detector(Guarded, gr.sync_block):
    """Listens in each primary user's band, and tells the allocator when the user comes and goes.

    It sums the energy in the band over `dwell` FFTs, and compares that with what noise alone would exceed
    with probability `false_alarm` (Urkowitz, 1967).

    Inputs:
        - stream 0: the received complex samples.
        - stream 1: with `own_signal`, our transmitted samples, aligned to within a symbol.

    Outputs:
        - `pu`: a dict for each user that changes, and the renewals of this block's lease.
        - `tick`: a dict with the `time` of the samples taken so far, in seconds.

    Args:
        waveform: Gives the sample rate, the centre frequency and the FFT's length.
        primary_users: The users to listen for.
        noise_power: The noise on a subcarrier, in the input's units of power. It must be exact. With None the
            noise floor is learnt, and every user is active until then.
        false_alarm: The probability that one decision takes noise for a user.
        dwell: The number of FFTs in a decision.
        hold: Seconds for which a user stays active after it was last heard.
        own_signal: Adds the second input, and listens only in the pauses of our own signal.
        valid_for: The transmitter falls silent if this block makes no decision for so many seconds, as when
            the samples stop or our own signal never pauses. 0 is one second more than three decisions take.
        window: `hann`, `blackman_harris` or `rectangular`. `auto` is `hann`, but is left off while
            `noise_power` shows only noise outside the band.
    """

    _follows_listeners = True

    def __init__(
        self,
        waveform: Waveform,
        primary_users: Iterable[PrimaryUser],
        noise_power: float | None = None,
        false_alarm: float = 1e-3,
        *,
        dwell: int = 4,
        hold: float = 0.05,
        own_signal: bool = False,
        valid_for: float = 0.0,
        window: str = "auto",
    ) -> None:
        gr.sync_block.__init__(self, "energy_detector", [np.complex64] * (2 if own_signal else 1), None)
        self._users, self._samp_rate = checked_users(primary_users), waveform.samp_rate
        self._detector = EnergyDetector(waveform, self._users, noise_power, false_alarm, dwell, window)
        self._hold, self._valid_for = number("hold", hold, 0), number("valid_for", valid_for, 0) or np.inf
        self._heard = np.full(len(self._users), -np.inf)
        self._told: np.ndarray | None = None
        self._renewed = 0.0
        self.lease_holder = f"energy_detector #{self.gateway.unique_id()}"
        decision_time = dwell * waveform.fft_len / waveform.samp_rate
        duration = valid_for or DEFAULT_LEASE + RENEWALS_A_LEASE * decision_time
        self._lease = SourceLease(self, duration)
        self.open_outputs("pu", "tick")

    def listener_starting(self) -> None:
        """The lease begins before the first sample, which may never come."""
        self._lease.renew(None)

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        count = len(input_items[0])
        until = (self.gateway.nitems_read(0) + count) / self._samp_rate
        everyone = np.ones(len(self._users), bool)
        if self._detector.is_learning and self._told is None:
            self._tell(everyone, 0.0)
        for end, present in self._detector.feed(*input_items):
            now = end / self._samp_rate
            self._heard[present] = now
            if end >= self._detector.learnt_at:  # earlier decisions come late, and count only for the hold
                self._tell(now - self._heard <= self._hold, now)
        if self._detector.is_learning:
            self._tell(everyone, until)
        self.publish("tick", {"time": until})
        return count

    def _tell(self, active: np.ndarray, now: float) -> None:
        """The messages name no `source`, so that they can withdraw a user that another block announced."""
        if self._told is None or now - self._renewed >= self._valid_for / RENEWALS_A_LEASE:
            self._renewed = now
            to_tell = np.arange(len(active))
        else:
            to_tell = np.flatnonzero(active != self._told)
        for index in to_tell:
            more = {"active": active[index], "valid_for": self._valid_for}
            self.publish("pu", messages.user(self._users[index], **more, **self._lease.keys(now)))
        self._told = active
        self._lease.renew_if_due(now)
