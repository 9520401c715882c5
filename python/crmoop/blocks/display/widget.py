"""The window of a `link_display`."""

import math
from collections.abc import Callable

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ...model.waveform import Waveform
from ...modem.frame.constellations import MOST_BITS
from .link_view import NOTHING_DBM, View
from .plot import Plot, colour

_REFRESH_MS = 100
_WELL = "Transmitting"
_SOUNDING = "Only sounding the channel: there are no packets, no feedback, or too little power for data"
_LINES = 32  # of text in the plots' height, at most: a larger window has larger letters
_RANGE_DB, _POWER_RANGE_DB, _ABOVE_DB = 70, 50, 6  # of the two plots, and the room over the highest level
_OURS, _LIMIT, _USER, _BITS, _CANCELLER = "#0072b2", "#d55e00", "#666666", "#009e73", "#cc79a7"


class LinkWidget(QtWidgets.QWidget):
    """A line of figures, a line on the state, and the plots of whatever `newest` gives."""

    def __init__(self, waveform: Waveform, title: str, newest: Callable[[], View | None]) -> None:
        super().__init__()
        self.figures, self.state = QtWidgets.QLabel(title), QtWidgets.QLabel("Starting")
        self._title, self._newest, self._plots = title, newest, _Plots(waveform)
        font = self.figures.font()
        font.setPointSizeF(1.25 * font.pointSizeF())
        self.figures.setFont(font)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for label in (self.figures, self.state):
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            label.setWordWrap(True)
            layout.addWidget(label)
        layout.addWidget(self._plots, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def _refresh(self) -> None:
        view = self._newest()
        if view is None or view is self._plots.view:
            return
        parts = [self._title] * bool(self._title) + [f"Goodput {view.goodput / 1e6:.2f} Mbit/s"]
        parts += [f"Power {10 * math.log10(view.watts) + 30:.1f} dBm"] if view.watts else []
        parts += [f"{name} at {share:.0%} of its limit" for name, share in view.shares.items()]
        self.figures.setText("   ·   ".join(parts))
        state = f"Silent: {view.silent}" if view.silent else _SOUNDING if view.is_sounding else _WELL
        if state != self.state.text():
            self.state.setText(state)
            shade = "#d9f0e6" if state == _WELL else "#ffe2b8"
            self.state.setStyleSheet(f"background: {shade}; color: black; padding: 4px")
        self._plots.view = view
        self._plots.update()


class _Plots(QtWidgets.QWidget):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__()
        self.view: View | None = None
        self._waveform, self._top = waveform, -math.inf
        self.setMinimumSize(420, 340)

    def paintEvent(self, event: QtGui.QPaintEvent | None) -> None:
        with QtGui.QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("white"))
            if self.view is not None:
                font = painter.font()
                font.setPixelSize(max(painter.fontInfo().pixelSize(), self.height() // _LINES * 3 // 4))
                painter.setFont(font)
                painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
                self._draw(painter, self.view)

    def _draw(self, painter: QtGui.QPainter, view: View) -> None:
        reach, carriers, (width, height) = (
            self._waveform.samp_rate / 2,
            self._waveform.offsets,
            (self.width(), self.height()),
        )
        highest = max(view.spectrum.max(), view.power.max())
        if highest > NOTHING_DBM:  # the scale only grows, so that a fall in power is seen as one
            self._top = max(self._top, 10 * math.ceil((highest + _ABOVE_DB) / 10))
        top = self._top if self._top > -math.inf else 30
        bins = (np.arange(len(view.spectrum)) / len(view.spectrum) * 2 - 1) * reach
        title = "Our spectrum (blue) and the limits (orange), in dBm per subcarrier"
        area = QtCore.QRectF(0, 0, width, 0.6 * height)
        spectrum = Plot(painter, area, title, reach, (top - _RANGE_DB, top))
        limits = np.where(view.limits > NOTHING_DBM, view.limits, math.inf)
        spectrum.shade(bins, limits, colour(_LIMIT, 0.18), above=True)
        spectrum.shade(bins, view.spectrum, colour(_OURS, 0.3))
        for name, (low, high) in view.bands.items():
            spectrum.band(low, high, colour(_USER, 0.16), name)
        spectrum.line(bins, limits, _LIMIT)
        spectrum.line(bins, view.spectrum, _OURS)

        area = QtCore.QRectF(0, 0.6 * height, width / 2, 0.4 * height)
        title = (
            "Power in dBm, and cancellers (pink)"
            if view.cancelling.any()
            else "Power on each subcarrier, in dBm"
        )
        power = Plot(painter, area, title, reach, (top - _POWER_RANGE_DB, top))
        power.bars(carriers, view.power, colour(_OURS, 0.8))
        if view.cancelling.any():
            power.bars(
                carriers,
                np.where(view.cancelling, top - _POWER_RANGE_DB + 4, NOTHING_DBM),
                colour(_CANCELLER),
            )
        self._mark_bands(power, view)
        bits = Plot(painter, area.translated(width / 2, 0), "Bits on each subcarrier", reach, (0, MOST_BITS))
        bits.bars(carriers, view.bits, colour(_BITS, 0.8))
        self._mark_bands(bits, view)

    @staticmethod
    def _mark_bands(plot: Plot, view: View) -> None:
        for low, high in view.bands.values():
            plot.band(low, high, colour(_USER, 0.16))
