"""`bci-rt rehearse`."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from bci_rt.cli.days import StartFrom, Subject, TopUp, settings_for_day
from bci_rt.cli.options import ConfigName, Json, Keep, Overrides, Plugins
from bci_rt.cli.output import print_json, say, warn
from bci_rt.errors import counted

if TYPE_CHECKING:
    from bci_rt.messages.events import Event


def command(
    config: ConfigName,
    seed: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=2**63 - 1, help="The random seed of the targets and the noise."),
    ] = 0,
    model: StartFrom = None,
    subject: Subject = None,
    top_up: TopUp = None,
    record: Keep = None,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Simulate a whole session, faster than real time."""
    from bci_rt.model.guard import describe_held
    from bci_rt.offline.rehearse import rehearse
    from bci_rt.storage.models import load_model

    settings, model = settings_for_day("rehearse", config, overrides or (), record, subject, model, top_up)
    if settings.record.subject:
        record = settings.record.subject_folder
    started = time.perf_counter()
    summary = rehearse(settings, seed, load_model(model) if model else None, record, _tell)
    say(f"Simulated {summary['seconds']:.0f} s in {time.perf_counter() - started:.1f} s.")
    if as_json:
        print_json(summary)
    else:
        hits = counted(summary["hits"], "hit")
        print(f"{summary['steps']} steps, {hits}, {summary['brain_hits']} in brain blocks.")
        print(describe_held(summary["held"]))
        print(f"Recording: {summary['recording'] or 'none'}")


def _tell(event: "Event") -> None:
    if event.level != "info":
        warn(event.text)
    elif event.kind in ("block_end", "train", "verdict", "model", "protocol"):
        say(event.text)
