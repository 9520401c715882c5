"""A plot against frequency, on a QPainter. Matplotlib would hold Python's lock for several frames."""

import math
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui

_MARGINS = 3.4, 1.9, 1.0, 3.0  # left, top, right and bottom, in lines of text
_GRID, _FRAME, _TEXT = "#e4e4e4", "#888888", "#222222"
_ALIGN = QtCore.Qt.AlignmentFlag


def colour(name: str, opacity: float = 1.0) -> QtGui.QColor:
    made = QtGui.QColor(name)
    made.setAlphaF(opacity)
    return made


class Plot:
    """Draws its axes in `area` at once. `reach` is in hertz on each side of the centre."""

    def __init__(
        self,
        painter: QtGui.QPainter,
        area: QtCore.QRectF,
        title: str,
        reach: float,
        levels: tuple[float, float],
    ) -> None:
        self._painter, self._reach, self._levels = painter, reach, levels
        self._line = line = painter.fontMetrics().height()
        left, top, right, bottom = (margin * line for margin in _MARGINS)
        self._box = box = area.adjusted(left, top, -right, -bottom)
        painter.setClipping(False)
        unit, name = (1e6, "MHz") if reach >= 2e6 else (1e3, "kHz")
        for tick in _ticks(-reach / unit, reach / unit, box.width() / (5 * line)):
            x = self._x(tick * unit)
            self._rule(x, box.top(), x, box.bottom())
            self._write(f"{tick:g}", x, box.bottom() + 0.7 * line)
        for tick in _ticks(*levels, box.height() / (1.8 * line)):
            self._rule(box.left(), self._y(tick), box.right(), self._y(tick))
            self._write(f"{tick:g}", box.left() - 1.2 * line, self._y(tick))
        self._write(title, box.center().x(), box.top() - 0.9 * line)
        self._write(f"{name} from the centre", box.center().x(), box.bottom() + 1.9 * line)
        painter.setPen(colour(_FRAME))
        painter.setBrush(QtGui.QBrush())
        painter.drawRect(box)
        painter.setClipRect(box)

    def line(self, offsets: np.ndarray, values: np.ndarray, name: str) -> None:
        self._painter.setPen(QtGui.QPen(colour(name), 1))
        self._painter.drawPolyline(self._polygon(offsets, values))

    def shade(self, offsets: np.ndarray, values: np.ndarray, fill: QtGui.QColor, above: bool = False) -> None:
        """Between the curve and the plot's bottom, or its top."""
        edge = self._levels[above]
        self._painter.setPen(QtCore.Qt.PenStyle.NoPen)
        self._painter.setBrush(fill)
        self._painter.drawPolygon(
            self._polygon(np.r_[offsets[0], offsets, offsets[-1]], np.r_[edge, values, edge])
        )

    def bars(self, offsets: np.ndarray, values: np.ndarray, fill: QtGui.QColor) -> None:
        half = (offsets[1] - offsets[0]) / 2
        self.shade(np.stack([offsets - half, offsets + half], axis=1).ravel(), values.repeat(2), fill)

    def band(self, low: float, high: float, fill: QtGui.QColor, label: str = "") -> None:
        self.shade(np.array([low, high]), np.full(2, self._levels[1]), fill)
        half = self._painter.fontMetrics().horizontalAdvance(label) / 2 + 4
        middle = min(max(self._x((low + high) / 2), self._box.left() + half), self._box.right() - half)
        self._write(label, middle, self._box.top() + 0.8 * self._line)

    def _x(self, offset: np.ndarray | float) -> np.ndarray | float:
        return self._box.center().x() + offset / self._reach * self._box.width() / 2

    def _y(self, value: np.ndarray | float) -> np.ndarray | float:
        low, high = self._levels
        return self._box.bottom() - np.clip((value - low) / (high - low), -0.01, 1.01) * self._box.height()

    def _polygon(self, offsets: np.ndarray, values: np.ndarray) -> QtGui.QPolygonF:
        """Written straight into Qt's pairs of doubles, since a Python object for each point is slow."""
        polygon = QtGui.QPolygonF(len(offsets))
        points = np.stack([self._x(offsets), self._y(values)], axis=1).astype(float)
        memory: Any = polygon.data()
        memory.setsize(points.nbytes)
        np.frombuffer(memory, float)[:] = points.ravel()
        return polygon

    def _rule(self, *ends: np.ndarray | float) -> None:
        self._painter.setPen(colour(_GRID))
        self._painter.drawLine(QtCore.QLineF(*map(float, ends)))

    def _write(self, text: str, x: np.ndarray | float, y: np.ndarray | float) -> None:
        self._painter.setPen(colour(_TEXT))
        flags = int(_ALIGN.AlignCenter) | int(QtCore.Qt.TextFlag.TextDontClip)
        self._painter.drawText(QtCore.QRectF(float(x), float(y), 0, 0), flags, text)


def _ticks(low: float, high: float, most: float) -> list[float]:
    """At a round step, and no more than about `most`."""
    least = (high - low) / max(most, 2)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
