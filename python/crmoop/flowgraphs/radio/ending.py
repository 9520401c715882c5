"""Waiting for a device to send what it holds. Closing its stream would lose that."""

import math
import time
from collections.abc import Callable

_DEEPEST_BUFFER = 1 << 18  # samples: an N2xx's 1 MiB
_ACK_DELAY = 1.0  # seconds allowed for an ack's way here: gr-uhd alone may sleep on one for 0.1 s
_AFTER_INTERRUPT = 0.75  # seconds: prompt, and still enough for an N2xx at 500 kS/s
_POLL = 0.01


def await_acks(unacknowledged: Callable[[], int], samp_rate: float, interrupted: Callable[[], bool]) -> None:
    """Until no burst is `unacknowledged`, or that number has not fallen while any buffer could have emptied.

    An ack does not say which burst it is for, so they are counted. Once `interrupted`, the wait is short.
    """
    patience = _DEEPEST_BUFFER / samp_rate + _ACK_DELAY
    fewest = give_up = latest = math.inf
    while (left := unacknowledged()) > 0:
        now = time.monotonic()
        if left < fewest:
            fewest, give_up = left, now + patience
        if interrupted():
            latest = min(latest, now + _AFTER_INTERRUPT)
        if now >= min(give_up, latest):
            return
        time.sleep(_POLL)
