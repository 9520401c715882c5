"""The block that shows a link in a Qt window."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from .display.link_view import LinkWatcher, View

_SMOOTHING = 0.3  # the newest interval's share of the goodput shown, which whole frames would make jump


class link_display(LinkWatcher, gr.basic_block):
    """Shows the spectrum under its limits, each subcarrier's power and bits, and why a link is silent.

    Put `qwidget()` into a Qt window. The message inputs are all optional.

    Inputs:
        - stream: the transmitted complex samples, which also keep its time.
        - `allocation`: from `power_allocator`.
        - `measured`: from `leakage_monitor`.
        - `loading`: from the transmitter.
        - `pdus`: from the receiver.

    Args:
        waveform: The transmitter's signal.
        primary_users: Those whose bands are shaded, and whose interference is shown, while they are on air.
        full_scale_power: The watts of a sample of magnitude 1.
        interval: Seconds of samples for each picture.
        title: Stands before the figures.
    """

    def __init__(
        self,
        waveform: Waveform,
        primary_users: Iterable[PrimaryUser] = (),
        full_scale_power: float = 1.0,
        *,
        interval: float = 0.1,
        title: str = "",
    ) -> None:
        gr.basic_block.__init__(self, "link_display", [np.complex64], None)
        self._watch(waveform, checked_users(primary_users), full_scale_power, interval)
        self._title = title
        self._view: View | None = None
        self._widget: Any = None

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users that are shown."""
        self._users = checked_users(primary_users)

    def qwidget(self) -> Any:
        """The PyQt5 widget. Call it on Qt's thread, once there is an application."""
        from .display.widget import LinkWidget

        self._widget = self._widget or LinkWidget(self._waveform, self._title, lambda: self._view)
        return self._widget

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        if view := self._next_view(input_items[0]):
            before = self._view.goodput if self._view and view.watts else view.goodput
            self._view = view._replace(goodput=before + _SMOOTHING * (view.goodput - before))
        return 0
