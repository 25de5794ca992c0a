"""What has been released stays. Add a line to surface.txt for each new name, and never remove one."""

import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args

import typer

import bci_rt
from bci_rt.cli.app import build_app
from bci_rt.config.loading import presets
from bci_rt.messages.commands import Command
from bci_rt.wire.schema import wire_schema
from docs.list_settings import KINDS, table_in

CALLABLES = [
    "load_config",
    "load_model",
    "read",
    "train",
    "register",
    "check_plugin",
    "Client",
    "Client.close",
    "Client.events",
    "Client.latest",
    "Client.monitor",
    "Client.send",
    "Client.states",
    "Model.pipeline",
    "Pipeline.push",
]


def settings(cls, prefix=""):
    for name, field in cls.model_fields.items():
        if name in KINDS and not prefix:
            for kind, chosen in KINDS[name].items():
                yield from (f"setting {name}.{key} {kind}" for key in chosen.model_fields)
        elif inner := table_in(field):
            yield from settings(inner, f"{prefix}{name}.")
        else:
            yield f"setting {prefix}{name}"


def surface():
    yield from (f"name {name}" for name in bci_rt.__all__ if getattr(bci_rt, name))
    for path in CALLABLES:
        name, _, method = path.partition(".")
        function = getattr(getattr(bci_rt, name), method) if method else getattr(bci_rt, name)
        yield from (
            f"argument {path} {at} {key}" for at, key in enumerate(inspect.signature(function).parameters)
        )
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield from (f"command {name} {option}" for parameter in command.params for option in parameter.opts)
    for command in get_args(Command):
        yield from (
            f"control {command.__struct_config__.tag} {key}" for key in ("cmd", *command.__struct_fields__)
        )
    for name, message in wire_schema()["$defs"].items():
        fields = message.get("properties", {})
        yield from (f"message {name} {field}" for field in fields if "cmd" not in fields)
    yield from (f"preset {name}" for name in presets())
    yield from settings(bci_rt.Config)


def test_the_public_surface_is_the_one_listed():
    assert set(surface()) == set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_clients_and_help_load_nothing_heavy():
    script = (
        "import sys; from bci_rt import Client; from bci_rt.cli.app import build_app; build_app();"
        "print(*{'numba', 'PySide6', 'scipy', 'pydantic', 'pylsl', 'zmq'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["zmq"]
