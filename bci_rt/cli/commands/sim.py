"""`bci-rt sim`."""

from typing import Annotated

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.live import stop_on_signal
from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.cli.output import print_json, say
from bci_rt.errors import InputError


def command(
    config: ConfigName,
    plugins: Plugins = None,
    overrides: Overrides = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Stop after N seconds of signal.")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, help="The random seed of the noise and the faults. By default, a new one."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Stream a simulated subject's signal and movement over LSL."""
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"--seconds is {seconds:g}. Give a time above 0, or leave it out.")
    stop = stop_on_signal()

    import gc
    import secrets

    from bci_rt.lsl.scope import confine
    from bci_rt.settings import load_config
    from bci_rt.sim.live import Simulator

    warn_of_ignored("sim", overrides)
    settings = load_config(config, overrides or ())
    confine(settings.lsl.scope)
    gc.freeze()  # a full collection of what the imports left would look like a stall
    # A fixed default would repeat the very noise that a rehearsed model was fitted to.
    summary = Simulator(settings, secrets.randbits(31) if seed is None else seed, say).run(seconds, stop)
    if as_json:
        print_json(summary)
    else:
        print(
            f"Made {summary['samples']} samples: {summary['sent']} sent, {summary['unheard']} with nobody "
            f"listening, {sum(summary['dropped'].values())} dropped by faults."
        )
