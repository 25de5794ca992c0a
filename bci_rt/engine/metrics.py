"""How well a block went."""

from math import dist, hypot
from typing import Any

from bci_rt.messages.state import GridView, State
from bci_rt.tasks.base import Outcome
from bci_rt.tasks.grid import bit_rate

Metrics = dict[str, Any]

_MODES = {
    "rest": "rest",
    "hand": "hand control",
    "watch": "watching",
    "assist": "assisted brain control",
    "brain": "brain control",
}
_PHRASES = {
    "bits_per_s": "{:.2f} bits/s",
    "characters_per_min": "{:.1f} correct characters/min",
    "time_to_target_s": "{:.2f} s to target",
    "path_efficiency": "path efficiency {:.2f}",
    "throughput_bits_s": "Fitts throughput {:.2f} bits/s",
    "on_target": "{:.0%} of the time on target",
}


class Tally:
    """Running sums over one block. Distances are in workspace units, of which the workspace is 2 wide."""

    def __init__(self) -> None:
        self.hits = 0
        self._assisted_hits = 0
        self._misses = 0
        self._reaches = 0
        self._reach_sums = dict.fromkeys(("time_s", "efficiency", "bits"), 0.0)
        self._aiming_s = 0.0
        self._on_target_s = 0.0
        self._error = 0.0
        """The distance to the target, integrated over the time of aiming."""
        self._resting_s = 0.0
        self._rest_path = 0.0
        """How far the cursor has gone while there was no target."""
        self._assist_s = 0.0
        self._assisted = False
        """Whether the computer has helped since the last hit or miss."""
        self._grid: GridView | None = None
        self._characters = 0

    def add_step(self, state: State, step_s: float) -> None:
        task = state.task
        cursor = state.cursor
        self._grid = task.grid
        self._assist_s += state.assist * step_s
        self._assisted |= state.assist > 0
        if task.target is None:
            self._resting_s += step_s
            self._rest_path += hypot(*cursor.vel) * step_s
        elif task.phase == "move":
            error = dist(cursor.pos, task.target)
            self._aiming_s += step_s
            self._error += error * step_s
            if error <= task.radius + task.cursor_radius:
                self._on_target_s += step_s

    def add_outcome(self, outcome: Outcome) -> None:
        if outcome.kind == "hit":
            self.hits += 1
            self._assisted_hits += self._assisted
            self._assisted = False
        elif outcome.kind == "miss":
            self._misses += 1
            self._assisted = False
        # A plugin's data may be anything.
        numbers = {key: value for key, value in outcome.data.items() if isinstance(value, int | float)}
        self._characters = int(numbers.get("characters", self._characters))
        if self._reach_sums.keys() <= numbers.keys():
            self._reaches += 1
            for key in self._reach_sums:
                self._reach_sums[key] += numbers[key]

    def metrics(self, seconds: float) -> Metrics:
        """A metric is None where the block gave nothing to compute it from."""
        hits = self.hits
        misses = self._misses
        reaches = self._reaches
        sums = self._reach_sums
        grid = self._grid
        return {
            "seconds": round(seconds, 3),
            "hits": hits,
            "assisted_hits": self._assisted_hits,
            "assist": _ratio(self._assist_s, seconds) or 0.0,
            "misses": misses,
            "hits_per_min": _ratio(60 * hits, seconds),
            "bits_per_s": bit_rate(grid.size**2, hits, misses, seconds) if grid and seconds else None,
            "characters_per_min": _ratio(60 * self._characters, seconds) if grid and grid.typing else None,
            "time_to_target_s": _ratio(sums["time_s"], reaches),
            "path_efficiency": _ratio(sums["efficiency"], reaches),
            # Fitts throughput overlooks wrong selections, so the grid has only its own bit rate.
            "throughput_bits_s": None if grid else _ratio(sums["bits"], sums["time_s"]),
            "on_target": None if reaches else _ratio(self._on_target_s, self._aiming_s),
            "mean_distance": _ratio(self._error, self._aiming_s),
            "rest_speed": _ratio(self._rest_path, self._resting_s),
        }


def _ratio(amount: float, per: float) -> float | None:
    return amount / per if per else None


def describe_block(metrics: Metrics) -> str:
    """A block's metrics as a line for the operator. Those of an older session lack some keys."""
    name = metrics["name"]
    mode = metrics["mode"]
    title = _MODES[mode].capitalize() if name == mode else f"{name} ({_MODES[mode]})"
    line = f"{title}, {metrics['seconds']:.0f} s"
    if metrics.get("discarded"):
        line += ", discarded"
    if mode == "rest":
        return line
    phrases = [text.format(metrics[key]) for key, text in _PHRASES.items() if metrics.get(key) is not None]
    if metrics.get("assist"):
        phrases.insert(0, f"{metrics['assisted_hits']} assisted ({metrics['assist']:.0%} on average)")
    missed = "missed" if metrics.get("bits_per_s") is None else "wrong"
    return ", ".join([f"{line}: {metrics['hits']} hit", f"{metrics['misses']} {missed}", *phrases])
