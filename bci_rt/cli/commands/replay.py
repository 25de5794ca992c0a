"""`bci-rt replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_rt.cli.options import Json, Plugins
from bci_rt.cli.output import print_json, print_table, progress, warn
from bci_rt.errors import BciError, InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A session's folder.")],
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Exit with status 1 unless the output is as recorded, bit for bit."),
    ] = False,
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="MODEL", help="Compare with what this model would have decoded."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each step's state here, as a line of JSON.")
    ] = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Recompute a session, to verify it or to try another model."""
    from bci_rt.offline.compare import Comparison
    from bci_rt.offline.replay import Replay, verified, write_states
    from bci_rt.storage.models import load_model
    from bci_rt.storage.session import open_session

    session = open_session(folder)
    for note in session.recording.notes:
        warn(note)
    comparison = Comparison(session, load_model(model)) if model else None
    replay = Replay(session)
    try:
        with progress() as show:
            states = replay.states(show)
            states = verified(session, states) if verify else states
            write_states(comparison.states(states) if comparison else states, out)
    except BciError as failure:
        if as_json and not isinstance(failure, InputError):
            print_json({"verified": False, "difference": str(failure)})
        raise
    summary = replay.engine.summary() | {"verified": verify or None}
    if comparison:
        summary["comparison"] = comparison.scores()
    if as_json:
        print_json(summary)
    else:
        _print_words(summary)


def _print_words(summary: dict[str, Any]) -> None:
    from bci_rt.engine.metrics import describe_block

    for metrics in summary["blocks"]:
        print(f"{describe_block(metrics)}.")
    if "comparison" in summary:
        rows = [[row["name"], _score(row["recorded"]), _score(row["other"])] for row in summary["comparison"]]
        print("\nAgreement with the subject's intention (velocity r, or classification accuracy):")
        print_table(["block", "recorded decoder", "other model"], rows)
    verdict = ", every state as recorded" if summary["verified"] else ""
    print(f"Replayed {summary['steps']} steps{verdict}.")


def _score(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
