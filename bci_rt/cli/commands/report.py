"""`bci-rt report`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import Jobs, Json, Overrides, Plugins
from bci_rt.cli.output import print_json, progress


def command(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING", help="Files, sessions or a subject's folder.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The HTML file to write. By default, NAME-report.html in this folder."
        ),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            metavar="CONFIG",
            help="A preset or TOML file. By default, the session's own settings, or a suitable preset.",
        ),
    ] = None,
    jobs: Jobs = 1,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
    figures: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="Also save each plot as svg or pdf, and its numbers as CSV."),
    ] = None,
) -> None:
    """Write an HTML report on decoding, signal quality and tuning.

    It says how well the recording decodes, from which channels and bands, and what to change.
    """
    from bci_rt.analysis.findings import analyse
    from bci_rt.analysis.parallel import Workers
    from bci_rt.analysis.report import opening
    from bci_rt.analysis.report.advice import advise
    from bci_rt.analysis.report.figures import folder_for
    from bci_rt.analysis.report.page import check_target, write_report
    from bci_rt.analysis.sources import open_sources

    warn_of_ignored("report", overrides)
    sources = open_sources(recordings, config, overrides or ())
    whole = len(recordings) == 1 and len(sources.sessions) > 1
    name = recordings[0].resolve().name if whole else Path(sources.names[0]).name
    out = out or Path(f"{name}-report.html")
    check_target(out)
    figures = figures and figures.strip().lower()
    folder = folder_for(out, figures) if figures else None
    with progress() as show:
        findings = analyse(sources, Workers(jobs, show))
        write_report(findings, out, show, figures)
    summary = [*opening.verdict(findings), *opening.carriers(findings)]
    advice = [f"{item.text} --set {item.setting}" if item.setting else item.text for item in advise(findings)]
    if not as_json:
        wrote = f"Wrote {out}, and its figures in {folder}." if folder else f"Wrote {out}."
        print(*summary, *(f"- {item}" for item in advice), wrote, sep="\n")
        return
    print_json(
        {
            "report": out,
            "figures": folder,
            "above_chance": findings.worked if findings.held_out else None,
            "summary": summary,
            "advice": advice,
            "scores": findings.scores,
            "bands": opening.telling_bands(findings),
            "electrodes": opening.telling_electrodes(findings),
            "lead_s": findings.carriers.lead_s if findings.carriers else None,
            "left_out": findings.left_out,
        }
    )
