"""The `bci-rt` command: finds the subcommands, and turns errors into a line and an exit status."""

import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from bci_rt import __version__
from bci_rt.cli import commands
from bci_rt.cli.output import reserve_stdout
from bci_rt.errors import BciError
from bci_rt.system import prepare_process


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bci-rt {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A real-time closed-loop brain-computer interface. Start with `bci-rt demo`."""


def build_app() -> typer.Typer:
    """The application, with one subcommand for each module in `commands`."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main() -> None:
    """Run the command line. Set BCI_RT_DEBUG=1 to see the traceback of an error."""
    # A BLAS thread pool spins on the cores that the loop needs, and this must be said before numpy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack µ, or a channel name's accents
    if "--json" in sys.argv:
        reserve_stdout()
    try:
        build_app()(prog_name="bci-rt")
    except Exception as error:
        if os.environ.get("BCI_RT_DEBUG"):
            raise
        message, status = _explain(error)
        print(f"error: {message}", file=sys.stderr)
        sys.exit(status)


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, BciError):
        return str(error), error.exit_status
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions.", 2
    return f"{type(error).__name__}: {error}. This is a bug; run again with BCI_RT_DEBUG=1 and report it.", 1
