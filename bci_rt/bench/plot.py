"""A picture of a benchmark's result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from bci_rt.arrays import Floats

_BLUE = "#0072b2"
_GREY = "#8a8a8a"
_RED = "#d55e00"


def plot_latency(metrics: Mapping[str, Any], latencies_s: Mapping[str, Floats], path: Path) -> None:
    """The tail of the latency against the floor and the budget, and where the median goes."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(
        "{channels} channels at {rate_hz:g} Hz, {steps} steps of {step_ms:.3g} ms".format(**metrics)
    )
    tail, split = figure.subplots(1, 2, width_ratios=(3, 2))
    for (name, seconds), colour in zip(latencies_s.items(), (_BLUE, _GREY), strict=True):
        slower_percent = np.linspace(100, 100 / len(seconds), len(seconds))
        tail.step(1000 * np.sort(seconds), slower_percent, colour, label=name)
    tail.axvline(metrics["budget_ms"], color=_RED, linestyle="--", label="budget")
    tail.set(
        xscale="log",
        yscale="log",
        xlabel="LSL push to subscriber (ms)",
        ylabel="Steps this slow or slower (%)",
    )
    for axis in (tail.xaxis, tail.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    tail.grid(alpha=0.3, which="both")
    tail.legend(loc="lower left")
    bars = split.barh(list(metrics["split_ms"]), list(metrics["split_ms"].values()), color=_BLUE)
    split.bar_label(bars, fmt="%.3f", padding=3)
    split.set(xlabel="Parts of the median latency (ms)")
    split.margins(x=0.2)
    split.invert_yaxis()
    figure.savefig(path, dpi=120)
