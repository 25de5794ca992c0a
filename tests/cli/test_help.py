"""What `--help` says."""

from typing import get_args

import typer

from bci_rt.cli.app import build_app
from bci_rt.messages.commands import Command

COMMANDS = typer.main.get_command(build_app()).commands


def test_no_summary_is_cut_short_in_80_columns():
    assert [name for name, each in COMMANDS.items() if each.get_short_help_str(64).endswith("...")] == []


def test_the_help_of_ctl_lists_every_command():
    names = {command.__struct_config__.tag for command in get_args(Command)} | {"include"}
    listed = [line.strip().split("  ")[0] for line in COMMANDS["ctl"].help.splitlines() if line[:2] == "  "]
    assert names <= {word.strip(",") for usage in listed for word in usage.split()}
