"""From findings to the file."""

from collections.abc import Callable, Iterable
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from bci_rt import __version__
from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report import axes, classes, days, decoding, movement, opening, session, signal, tuning
from bci_rt.analysis.report.advice import advise
from bci_rt.analysis.report.drawing import styled
from bci_rt.analysis.report.figures import folder_for, save_figures
from bci_rt.analysis.report.parts import Part
from bci_rt.errors import InputError
from bci_rt.storage.writing import replacing
from bci_rt.training.dataset import Progress

_GENERATOR = "bci-rt report"


def _left_out(findings: Findings) -> Iterable[Part]:
    return () if findings.uncalibrated else (f"{what}: {why}" for what, why in findings.left_out.items())


_SECTIONS: dict[str, Callable[[Findings], Iterable[Part]]] = {
    "Across days": days.section,
    "The session": session.blocks,
    "Decoding": decoding.section,
    "Bands and lag": movement.bands,
    "Phase against magnitude": movement.phase,
    "Electrodes": movement.electrodes,
    "Tuning": tuning.section,
    "Axis by axis": axes.section,
    "Bands and electrodes": classes.carriers,
    "Time, channels and trials": classes.curves,
    "Spatial patterns": classes.patterns,
    "Channel quality": signal.section,
    "Latency and faults": session.health,
    "Notes": session.notes,
    "Left out": _left_out,
}
"""A section that has nothing to show does not appear."""


def check_target(out: Path) -> None:
    """Only an earlier report may be replaced."""
    if not out.exists():
        return
    if out.is_file():
        with out.open("rb") as file:
            if f'<meta name="generator" content="{_GENERATOR}'.encode() in file.read(200):
                return
    raise InputError(f"{out} exists and is not a report, so it stays. Choose another --out.")


def write_report(
    findings: Findings, out: Path, progress: Progress | None = None, figures: str | None = None
) -> None:
    """Write the page whole or not at all, readable by its owner only.

    With `figures`, "svg" or "pdf", its plots and their numbers also go into a folder beside it.
    """
    check_target(out)
    sections = {}
    with styled():
        for index, (heading, section) in enumerate(_SECTIONS.items()):
            if progress:
                progress("Drawing", index / len(_SECTIONS))
            if parts := list(section(findings)):
                sections[heading] = parts
        if figures:
            save_figures(sections, folder_for(out, figures), figures)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string((files(__package__) / "page.html").read_text("utf-8")).render(
        generator=_GENERATOR,
        version=__version__,
        title=", ".join(findings.sources.names),
        about=_about(findings),
        tone=_tone(findings),
        verdict=opening.verdict(findings),
        metrics=opening.key_metrics(findings),
        carriers=opening.carriers(findings),
        advice=advise(findings),
        sections=sections,
        settings=findings.sources.config.to_toml(),
    )
    with replacing(out) as draft:
        draft.write_text(page, "utf-8", "replace")


def _tone(findings: Findings) -> str:
    """The style of the box that holds the verdict."""
    if not findings.held_out:
        return ""
    return "worked" if findings.worked else "failed"


def _about(findings: Findings) -> str:
    sources = findings.sources
    minutes, seconds = divmod(int(sum(recording.duration_s for recording in sources.recordings)), 60)
    length = f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
    signal = f"{len(findings.quality.names)} channels at {sources.recordings[0].layout.rate_hz:.6g} Hz"
    started = f", started {findings.courses[0].started:%Y-%m-%d %H:%M}" if findings.courses else ""
    simulated = "Simulated: " if any(course.simulated for course in findings.courses) else ""
    return f"{simulated}{signal}, {length}{started}. Analysed with {sources.origin}."
