"""`bci-rt train`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.days import model_file, read_to_learn_from
from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.cli.output import print_json, progress, say, warn
from bci_rt.errors import InputError, printable, shorten


def command(
    config: ConfigName,
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING", help="Files, sessions or folders of sessions.")
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="Where to write the model, an .npz file.")],
    start: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="MODEL",
            help="Update this model with the recordings (a top-up), instead of fitting a new one.",
        ),
    ] = None,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Fit a decoder to recordings, and save it as a model file."""
    from bci_rt.model.guard import describe_held
    from bci_rt.settings import load_config
    from bci_rt.storage.describe import taken_line
    from bci_rt.storage.models import load_model, save_model
    from bci_rt.training.describe import left_out_of
    from bci_rt.training.train import doubt_about, train
    from bci_rt.training.verdict import Rival, judge

    warn_of_ignored("train --from" if start else "train", overrides)
    settings = load_config(config, overrides or ())
    earlier = load_model(model_file(start, settings)) if start else None
    recipe = earlier.recipe if earlier else settings
    if recipe.features != settings.features or recipe.decoder.kind != settings.decoder.kind:
        say(f"The model keeps its own features and decoder, which are not those of {config}.")
    if out.is_file() and out.stat().st_size:
        try:
            load_model(out)
        except InputError:
            raise InputError(f"{out} exists and is not a model, so it stays. Choose another --out.") from None
    sources = read_to_learn_from(recordings, settings, recipe.decoder.classifies)
    for source in sources:
        print(taken_line(source), file=sys.stderr if as_json else sys.stdout, flush=True)
        for note in source.notes:
            warn(printable(note))
    with progress() as show:
        model = train(settings, sources, show, earlier)
    save_model(model, out)

    left_out = left_out_of(model)
    if left_out:
        warn(f"Channels left out: {shorten(f'{name} ({why})' for name, why in left_out.items())}.")
    for warning in model.warnings:
        warn(warning)
    if doubt := doubt_about(model):
        warn(f"{doubt} Check the signal and the labels, or record more.")
    rival = Rival("the earlier model", earlier, sources[-1]) if earlier else None
    verdict = judge(model, settings.cursor.follows, rival)
    if as_json:
        facts = {"summary": model.summary, "scores": model.scores, "above_chance": model.above_chance}
        signal = {"left_out": left_out, "mains_hz": model.channel_stats.mains_hz, "held": model.held}
        print_json({"model": out, **facts, **signal, "warnings": model.warnings, "verdict": verdict})
    else:
        print(f"{verdict.text}\nDetails: {model.summary}\n{describe_held(model.held)}\nWrote {out}.")
