"""The console's plots: signals, spectrum, movement and latency."""

import math
from collections import deque

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from bci_rt.arrays import Floats
from bci_rt.axes import axis_labels
from bci_rt.display import palette
from bci_rt.display.console.style import ARBITRARY_UNITS, Plot, amount, legend
from bci_rt.messages.monitor import Latency, Signals, Spectrum
from bci_rt.messages.state import State

_MOVEMENT_S = 9
_LATENCY_S = 60
_MOST_LANES = 8
_SPECTRUM_RANGE_DB = 100
_SPECTRUM_TICKS_HZ = ((0.1, 1, 10, 100, 1000, 10_000), (3, 30, 300, 3000))
"""The second kind are labelled where there is room."""
_ROW_SD = 3.5
"""The distance between two rows of signal, in standard deviations of the median channel."""
_CUE_OFFSET = 0.12
"""The intended class is drawn this far above its lane, so that the decoded one does not hide it."""
_DECADES_BELOW_BUDGET = 2.5
_DECADES_ABOVE_BUDGET = 0.7


def _rescale(scale: float, needed: float) -> float:
    """The scale to draw with. It holds while it will do, so that the eye can compare."""
    return scale if needed <= 0 or 0.4 * scale <= needed <= scale else 1.3 * needed


def _envelope(signals: Signals) -> tuple[Floats, Floats]:
    """Seconds from now (points), and values (points × channels): each bin's least, then its greatest."""
    values = np.stack([signals.low, signals.high], axis=1).reshape(-1, len(signals.names))
    return np.arange(-len(values), 0) * signals.bin_s / 2, values


class SignalsPlot(Plot):
    """A few channels, each as its least and greatest value in every bin, all to one scale."""

    def __init__(self) -> None:
        super().__init__("Raw signal")
        self.trace = self.curve(palette.SKY, smooth=False)
        self.plot.getAxis("left").setTicks([[]])
        self.span_seconds(3)
        self._names: list[str] = []
        self._span_s = 0
        self._spacing = 0.0
        self.unit = ""

    def draw(self, signals: Signals) -> None:
        if not signals.low:
            return
        count = len(signals.names)
        x, values = _envelope(signals)
        self._label(signals.names, max(1, round(-x[0])))
        centred = values - values.mean(axis=0)
        self._spacing = _rescale(self._spacing, _ROW_SD * float(np.median(centred.std(axis=0))))
        self.caption.setText(f"Raw signal, {amount(self._spacing, self.unit)} per row")
        y = np.clip(centred / (self._spacing or 1.0), -1, 1) - np.arange(count)
        joined = np.tile(x < x[-1], count)
        self.trace.setData(np.tile(x, count), y.T.ravel(), connect=joined, skipFiniteCheck=True)

    def _label(self, names: list[str], span_s: int) -> None:
        if (names, span_s) != (self._names, self._span_s):
            self._names = names
            self._span_s = span_s
            self.span_seconds(span_s)
            self.plot.setYRange(-len(names) + 0.3, 0.7, padding=0)
            self.name_lanes(names)


class TracePlot(Plot):
    """One channel about its mean, against a scale in its unit."""

    def __init__(self) -> None:
        super().__init__("Channel")
        self.trace = self.curve(palette.ORANGE, smooth=False)
        self.unit = ""
        self._reach = 0.0
        self._axes: tuple[float, str, int] | None = None

    def clear(self, caption: str) -> None:
        self._reach = 0.0
        self.trace.setData([], [])
        self.caption.setText(caption)

    def draw(self, signals: Signals, caption: str) -> None:
        if not signals.low:
            return
        x, values = _envelope(signals)
        mean = float(values.mean())
        centred = values.ravel() - mean
        self._reach = _rescale(self._reach, float(np.abs(centred).max())) or 1.0
        self.trace.setData(x, centred)
        self.caption.setText(f"{caption}, offset {amount(mean, self.unit)}")
        span_s = max(3, round(-x[0]))
        if (self._reach, self.unit, span_s) != self._axes:
            self._axes = self._reach, self.unit, span_s
            self.span_seconds(span_s)
            self.plot.setYRange(-self._reach, self._reach, padding=0)
            tick = float(f"{0.6 * self._reach:.1g}")
            self.name_levels({level: f"{level:g} {self.unit}".rstrip() for level in (-tick, 0, tick)})


class SpectrumPlot(Plot):
    """Power against frequency, on a logarithmic axis: the median channel's, and the chosen one's."""

    def __init__(self) -> None:
        super().__init__("Spectrum")
        self.trace = self.curve(palette.SKY)
        self.channel = self.curve(palette.ORANGE)
        self._legend = legend(("— median", palette.SKY), ("", palette.ORANGE))
        self.annotate(*self._legend)
        self.unit = ""
        ticks = [[(math.log10(hz), _frequency(hz)) for hz in level] for level in _SPECTRUM_TICKS_HZ]
        self.plot.getAxis("bottom").setTicks(ticks)
        self.plot.setRange(xRange=(0, 2.7), yRange=(-20, 20))

    def draw(self, spectrum: Spectrum) -> None:
        self.caption.setText(f"Spectrum, dB re 1 {self.unit or ARBITRARY_UNITS}²/Hz")
        self._draw(self.trace, spectrum)

    def draw_channel(self, name: str, spectrum: Spectrum | None) -> None:
        self._legend[1].setText(f"— {name[:16]}" if name else "")
        self._draw(self.channel, spectrum or Spectrum([], []))

    def _draw(self, curve: pg.PlotCurveItem, spectrum: Spectrum) -> None:
        hz, power_db = np.array([spectrum.frequencies_hz, spectrum.power_db])
        x = np.log10(hz[hz > 0])
        curve.setData(x, power_db[hz > 0])
        if len(x) > 1:
            levels = np.concatenate([each.getData()[1] for each in (self.trace, self.channel)])
            low = max(levels.min(), levels.max() - _SPECTRUM_RANGE_DB)
            self.plot.setRange(xRange=(x[0], x[-1]), yRange=(low // 10 * 10, levels.max() // 10 * 10 + 10))


def _frequency(hz: float) -> str:
    return f"{hz:g} Hz" if hz < 1000 else f"{hz / 1000:g}k"


class MovementPlot(Plot):
    """Decoded against intended: velocity, or position, or the class, whichever the decoder gives."""

    def __init__(self) -> None:
        super().__init__("Movement")
        self.annotate(*legend(("— intended", palette.ORANGE), ("— decoded", palette.SKY)))
        self.span_seconds(_MOVEMENT_S)
        self.plot.getAxis("left").setTicks([[]])
        self.intended = self.curve(palette.ORANGE)
        self.decoded = self.curve(palette.SKY)
        self._rows: deque[list[float]] = deque()
        """Each is a time, the intended value of every lane, and the decoded ones."""
        self._quantity = ""
        self._lanes: tuple[str, ...] = ()
        self._scale = 1.0
        self._page = 0
        self.plot.scene().sigMouseClicked.connect(self.turn_page)

    def turn_page(self) -> None:
        """Show the next axes, where there are too many to read at once."""
        self._page += 1

    def add(self, state: State, now_s: float) -> None:
        if state.status != "ok":
            if self._rows:
                self._rows.append(self._gap(now_s))
            return
        quantity, lanes, intended, decoded = _compare(state, self._quantity == "Class")
        if quantity != "Class" and len(lanes) > _MOST_LANES:
            pages = math.ceil(len(lanes) / _MOST_LANES)
            page = self._page % pages
            shown = slice(page * _MOST_LANES, (page + 1) * _MOST_LANES)
            quantity += f" {page + 1}/{pages}: click for more"
            lanes, intended, decoded = lanes[shown], intended[shown], decoded[shown]
        if (quantity, lanes) != (self._quantity, self._lanes):
            self._quantity = quantity
            self._lanes = lanes
            self._rows.clear()
            self.caption.setText(quantity)
            self.plot.setYRange(-len(lanes) + 0.5, 0.5, padding=0)
            self.name_lanes(lanes)
        self._rows.append([now_s, *intended, *decoded])

    def redraw(self, now_s: float) -> None:
        while len(self._rows) > 1 and self._rows[0][0] < now_s - _MOVEMENT_S:
            self._rows.popleft()
        if not self._rows:
            return
        table = np.array([*self._rows, self._gap(now_s)]).T
        values = table[1:].reshape(2, -1, table.shape[1])
        if self._quantity != "Class":
            self._scale = _rescale(self._scale, float(np.abs(np.nan_to_num(values)).max(initial=0)))
            values = values / (2 * self._scale) - np.arange(values.shape[1])[:, None]
        for curve, lanes in zip((self.intended, self.decoded), values, strict=True):
            curve.setData(np.tile(table[0] - now_s, len(lanes)), lanes.ravel())

    def _gap(self, now_s: float) -> list[float]:
        """A row that breaks every lane's line."""
        return [now_s] + [math.nan] * (len(self._rows[-1]) - 1)


def _compare(state: State, classes_so_far: bool) -> tuple[str, tuple[str, ...], list[float], list[float]]:
    """The quantity's name, its lanes, and its intended and decoded values, NaN where unknown."""
    decoded = state.decoded
    intent = state.intent
    if decoded.label is not None or (classes_so_far and not (decoded.vel or decoded.pos)):
        classes = tuple(state.task.choices or ())
        cued = _lane_of(state.task.label, classes) + _CUE_OFFSET
        return "Class", classes, [cued], [_lane_of(decoded.label, classes)]
    if decoded.pos and not decoded.vel:
        quantity = "Position"
        intended = intent.pos if intent else []
        output = decoded.pos
    else:
        quantity = "Velocity"
        intended = intent.vel if intent else []
        output = decoded.vel or []
    lanes = axis_labels(state.axes, len(output or state.cursor.pos))
    return quantity, lanes, _padded(intended, len(lanes)), _padded(output, len(lanes))


def _lane_of(label: str | None, classes: tuple[str, ...]) -> float:
    return -classes.index(label) if label in classes else math.nan


def _padded(values: list[float], count: int) -> list[float]:
    return (values + [math.nan] * count)[:count]


class LatencyPlot(Plot):
    """The time that recent steps took, on a logarithmic axis, with the budget as a dashed line."""

    def __init__(self) -> None:
        super().__init__("Latency")
        self.annotate(
            *legend(("— median", palette.SKY), ("— p99", palette.ORANGE), ("- - budget", palette.TEXT))
        )
        self.span_seconds(_LATENCY_S)
        self.plot.getAxis("left").setTicks([[(power, f"{10.0**power:g} ms") for power in range(-3, 6)]])
        self.plot.getAxis("left").setWidth(58)
        self.median = self.curve(palette.SKY)
        self._tail = self.curve(palette.ORANGE)
        self._budget = self.plot.addLine(y=1, pen=pg.mkPen(palette.TEXT, style=Qt.PenStyle.DashLine))
        self.plot.setYRange(-1.5, 1.7, padding=0)
        self._rows: deque[tuple[float, float, float]] = deque(maxlen=_LATENCY_S + 1)

    def add(self, latency: Latency, now_s: float) -> None:
        """Takes one point a second, and redraws."""
        if self._rows and now_s - self._rows[-1][0] < 1:
            return
        self._rows.append((now_s, latency.p50_ms or math.nan, latency.p99_ms or math.nan))
        times_s, *series_ms = np.array(self._rows).T
        budget = math.log10(latency.budget_ms)
        low = budget - _DECADES_BELOW_BUDGET
        high = budget + _DECADES_ABOVE_BUDGET
        for curve, values_ms in zip((self.median, self._tail), series_ms, strict=True):
            curve.setData(times_s - now_s, np.clip(np.log10(values_ms), low + 0.05, high - 0.05))
        self._budget.setValue(budget)
        self.plot.setYRange(low, high, padding=0)
