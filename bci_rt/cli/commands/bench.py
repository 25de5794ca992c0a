"""`bci-rt bench`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.cli.output import print_json, print_table, say
from bci_rt.errors import BciError, InputError

_PICTURES = (".png", ".svg", ".pdf")


def command(
    config: ConfigName = "ecog-pursuit",
    model: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="MODEL", help="Time this model, at its own channel count and sampling rate."
        ),
    ] = None,
    channels: Annotated[int | None, typer.Option(metavar="N", help="How many channels to simulate.")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate to simulate.")] = None,
    seconds: Annotated[float, typer.Option(metavar="N", min=0.1, max=3600, help="How long to measure.")] = 10,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the result, as .png, .svg or .pdf.")
    ] = None,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Measure this computer's latency from LSL input to output.

    The exit status is 1 if the 99th percentile is over realtime.budget_ms.
    """
    if model and (channels or rate):
        raise InputError("A model has its own channels and rate. Leave out --channels and --rate.")
    if plot and (plot.suffix.lower() not in _PICTURES or not plot.parent.is_dir()):
        raise InputError(f"Cannot draw {plot}. Name a {', '.join(_PICTURES)} file in a folder that exists.")
    from bci_rt.bench.latency import measure
    from bci_rt.bench.workload import prepare
    from bci_rt.settings import load_config
    from bci_rt.storage.models import load_model

    warn_of_ignored("bench", overrides, model_stays=model is not None)
    shape = {"sim.channels": channels, "sim.rate_hz": rate}
    given = [f"{key}={value}" for key, value in shape.items() if value is not None]
    settings = load_config(config, [*(overrides or ()), *given])
    say("Preparing a simulated signal and a model...")
    workload = prepare(settings, load_model(model) if model else None)
    say(f"Measuring a live session, beside a relay that does no decoding, for {seconds:g} s...")
    metrics, latencies_s = measure(workload, seconds)
    if as_json:
        print_json(metrics)
    else:
        _print_words(metrics)
    if plot:
        from bci_rt.bench.plot import plot_latency

        plot_latency(metrics, latencies_s, plot)
    if not metrics["within_budget"]:
        raise BciError(
            "{deadline_misses} of {steps} steps missed the budget of {budget_ms:g} ms. "
            "Close other programs, and run `bci-rt doctor`.".format(**metrics)
        )


def _print_words(metrics: dict[str, Any]) -> None:
    rows = {
        "Computing a step": metrics["compute_ms"],
        "LSL push to subscriber": metrics["latency_ms"],
        "The same with no decoding (bare relay)": metrics["floor_ms"],
    }
    print(
        "{channels} channels at {rate_hz:g} Hz, in steps of {step_ms:.3g} ms, while recording.".format(
            **metrics
        )
    )
    print_table(
        ["ms", *metrics["latency_ms"]],
        ([name, *(f"{ms:.3f}" for ms in row.values())] for name, row in rows.items()),
    )
    split = ", ".join(f"{name} {ms:.3f}" for name, ms in metrics["split_ms"].items())
    delays = ", ".join(f"{name} {ms:.0f}" for name, ms in metrics["group_delay_ms"].items())
    print(f"Parts of the median latency (ms): {split}.")
    print(f"Group delay of the filters, which comes on top (ms): {delays}.")
    print("{deadline_misses} of {steps} steps missed the {budget_ms:g} ms deadline.".format(**metrics))
