"""What commands print. Results go to standard output; progress and warnings go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

_reserved: list[TextIO] = []


def reserve_stdout() -> None:
    """Keep standard output for `print_json`. What a plugin or a worker prints goes to standard error."""
    _reserved.append(os.fdopen(os.dup(sys.stdout.fileno()), "w"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())


def print_json(result: object) -> None:
    """One JSON object, with null where a number is not finite."""
    import msgspec

    # In ASCII, with escapes, it survives any encoding of standard output.
    text = json.dumps(json.loads(msgspec.json.encode(result, enc_hook=_plain)))
    print(text, file=_reserved[0] if _reserved else sys.stdout, flush=True)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table whose cells are shown as they are, with no markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in columns), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(str(cell) for cell in row))
    Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 160).print(table)


def say(message: str) -> None:
    """A line about what is going on."""
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Yields a function of (what, share done) that draws a bar, where standard error is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda what, done: bar.update(task, description=what, completed=done)
