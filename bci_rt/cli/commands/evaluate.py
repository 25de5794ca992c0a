"""`bci-rt evaluate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_rt.cli.days import read_to_learn_from
from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import ConfigName, Jobs, Json, Overrides, Plugins
from bci_rt.cli.output import print_json, print_table, progress, warn
from bci_rt.errors import InputError


def command(
    config: ConfigName,
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING", help="Files, sessions or folders of sessions.")
    ],
    test: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="RECORDING", help="Test on this recording instead of cross-validating. Can be repeated."
        ),
    ] = None,
    folds: Annotated[
        int, typer.Option(metavar="N", min=2, max=1000, help="How many contiguous cross-validation folds.")
    ] = 5,
    gap: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, max=3600, help="Leave this much out of training around each test fold."
        ),
    ] = 1.0,
    jobs: Jobs = 1,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Score a decoder on held-out data. It cross-validates, unless given --test."""
    from bci_rt.analysis.evaluation import evaluate, scores_of
    from bci_rt.analysis.parallel import Workers
    from bci_rt.model.guard import describe_held
    from bci_rt.settings import load_config
    from bci_rt.storage.read import read
    from bci_rt.training.scoring import chance_warning

    if not gap >= 0:
        raise InputError(f"--gap is {gap}. Give a number of seconds.")
    warn_of_ignored("evaluate", overrides)
    settings = load_config(config, overrides or ())
    training = read_to_learn_from(recordings, settings, settings.decoder.classifies)
    testing = [read(path, settings) for path in test or ()]
    sources = [Path(recording.source).resolve() for recording in training]
    for note in dict.fromkeys(note for recording in training + testing for note in recording.notes):
        warn(note)
    if len(set(sources)) < len(sources) or any(Path(r.source).resolve() in sources for r in testing):
        warn("A recording is given twice, so the decoder is tested on data that it has seen.")
    with progress() as show:
        evaluation = evaluate(settings, training, testing, folds, gap, Workers(jobs, show))
        scores = {**scores_of(evaluation), "axes": list(evaluation.data.axes)}
    for warning in scores["warnings"]:
        warn(warning)
    if doubt := chance_warning(settings.decoder.outputs, scores["better_than_chance"]):
        warn(f"{doubt} Check the signal and the movement or events, or record more.")
    method = f"tested on {', '.join(map(str, test))}" if test else f"{folds} contiguous folds"
    if as_json:
        print_json({"decoder": settings.decoder.kind, "method": method, **scores})
        return
    print(f"Decoder {settings.decoder.kind!r}, {method}.")
    if "accuracy" in scores:
        _print_classes(scores)
    else:
        _print_movement(scores)
    print(describe_held(scores["held"]))


def _print_movement(scores: Mapping[str, Any]) -> None:
    if scores["delay_s"]:
        print(f"Its output lags the movement by {scores['delay_s']:.3g} s, and is scored at that lag.")
    several = len(scores["folds"]) > 1
    rows = []
    for column, r in scores["r"].items():
        each = [fold["r"][column] for fold in scores["folds"]]
        spread = [f"{min(each):.2f} to {max(each):.2f}"] if several else []
        axis = column.rpartition("_")[2]
        name = f" {scores['axes'][int(axis)]}" if scores["axes"] and axis.isdecimal() else ""
        rows.append([column + name, f"{r:.3f}", f"{scores['r2'][column]:.3f}", *spread])
    headings = ["variable", "r", "R²"]
    print_table([*headings, "r across folds"] if several else headings, rows)


def _print_classes(scores: Mapping[str, Any]) -> None:
    print("Accuracy {accuracy:.1%} ({correct} of {trials} trials; chance {chance:.1%}).".format_map(scores))
    if scores["undecided"]:
        print(f"{scores['undecided']} trials had no decision, and count as wrong.")
    if (circular := scores["circular_correlation"]) is not None:
        print(f"Circular correlation {circular:.3f}, with the classes spaced evenly round a circle.")
    rows = ([label, *counts] for label, counts in zip(scores["classes"], scores["confusion"], strict=True))
    print_table(["true \\ decoded", *scores["classes"]], rows)
