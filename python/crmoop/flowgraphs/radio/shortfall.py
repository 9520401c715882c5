"""Telling from the clock that a device has run dry, where nothing reports it."""

import math

_WINDOW = 1.0  # seconds: long enough that the host catches up at least once in each
_DRIFT = 2e-4  # between the device's clock and the host's, at most
_SLACK = 0.06  # seconds: the count is read every 50 ms, and a device may take its samples in lumps


class Shortfall:
    """The `seconds` of samples that a device should have taken, and never did.

    While its buffer is full, the samples taken are a fixed time ahead of the clock. A late host makes
    that up again. Only a gap on the air lowers the lead for good. Gaps of under 60 ms in all go unseen.

    >>> shortfall = Shortfall(1000.0)
    >>> for tenth in range(1, 60):
    ...     shortfall.take(tenth / 10, 100 * tenth - 400 * (tenth == 12) - 250 * (tenth > 30))
    >>> round(shortfall.seconds, 2)
    0.25
    """

    def __init__(self, samp_rate: float) -> None:
        self._rate = samp_rate
        self._lead = self._full = -math.inf  # the most in this window, and with a full buffer
        self._window_end: float | None = None
        self.seconds = 0.0

    def take(self, now: float, samples: int) -> None:
        if not samples:
            return
        if self._window_end is None:
            self._window_end = now + _WINDOW
        self._lead = max(self._lead, samples / self._rate - now * (1 - _DRIFT))
        if now >= self._window_end:
            if self._full - self._lead > _SLACK:
                self.seconds += self._full - self._lead
                self._full = self._lead
            self._full = max(self._full, self._lead)
            self._lead, self._window_end = -math.inf, now + _WINDOW
