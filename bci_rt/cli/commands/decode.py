"""`bci-rt decode`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.days import model_file
from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import Json, Overrides, Plugins
from bci_rt.cli.output import print_json, progress, say, warn


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model's file, or a session's folder.")],
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A recording's file, or a session's folder.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV file to write, with a row for each step.")
    ],
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Decode a recording with a model, and write the output as CSV."""
    from bci_rt.model.guard import describe_held
    from bci_rt.offline.decode import write_decoded
    from bci_rt.settings import load_config
    from bci_rt.storage.models import load_model
    from bci_rt.storage.read import read

    warn_of_ignored("decode", overrides)
    settings = load_config(overrides=overrides or ())
    loaded = load_model(model_file(model, settings))
    adapts = settings.adapt.enabled
    source = read(recording, settings)
    for note in source.notes:
        warn(note)
    pipeline = loaded.pipeline(source.layout, settings.signal.exclude, adapt=adapts and settings.adapt)
    if remark := pipeline.extractor.match.remark:
        say(remark)
    with progress() as show:
        steps, warnings = write_decoded(loaded, pipeline, source, out, show, adapts)
    for warning in warnings:
        warn(warning)
    held = pipeline.held()
    if as_json:
        print_json(
            {"out": out, "steps": steps, "columns": pipeline.columns, "held": held, "warnings": warnings}
        )
    else:
        print(f"Wrote {steps} steps to {out}. {describe_held(held)}")
