"""A live session's summary in words, for the terminal and the console."""

from pathlib import Path
from typing import Any

from bci_rt.engine.metrics import describe_block
from bci_rt.errors import counted
from bci_rt.model.guard import describe_held
from bci_rt.storage.session.format import SETTINGS_FILE
from bci_rt.system import quote


def summary_lines(summary: dict[str, Any]) -> list[str]:
    lines = [f"{describe_block(metrics)}." for metrics in summary["blocks"]]
    lines.append(
        f"{summary['steps']} steps, {counted(summary['hits'], 'hit')}, "
        f"{summary['deadline_misses']} deadline misses, {summary['lost_samples']} samples lost."
    )
    if summary["steps"]:
        times = "Time per step: {p50:.2f} ms median, {p99:.2f} ms p99, {worst:.2f} ms worst."
        lines += [describe_held(summary["held"]), times.format(**summary["latency_ms"]), *_models(summary)]
    return [*lines, f"Recording: {summary['recording'] or 'none'}"]


def _models(summary: dict[str, Any]) -> list[str]:
    lines = []
    folder = summary["recording"]
    if seconds := summary["unfitted_s"]:
        cause = "The fit was cancelled" if summary["fit_stopped"] else "The session ended before a fit"
        remedy = "The calibration is lost, since nothing was recorded."
        if folder:
            words = ["bci-rt", "train", str(Path(folder, SETTINGS_FILE)), folder, "--out", "model.npz"]
            words += ["--from", summary["start_path"]] if summary["start_path"] else []
            remedy = f"To fit one: {' '.join(map(quote, words))}"
        lines.append(f"{cause}, so no model has all {seconds:.0f} s of calibration. {remedy}")
    if summary["offer"]:
        lines.append(f"Fitted, but never used: {summary['offer_path'] or summary['offer'] + ', not kept'}")
    if summary["adapted_path"]:
        lines.append(f"Adapted model: {summary['adapted_path']}")
    absent = "not kept, since nothing was recorded" if summary["model"] else "none"
    return [*lines, f"Model: {summary['model_path'] or absent}"]
