"""Rewrites the tables at the end of settings.md from the settings' own docstrings."""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from bci_rt.config.base import Settings
from bci_rt.plugins import KINDS
from bci_rt.settings import Config

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- What follows is written by list_settings.py. -->\n"


def docstrings(cls):
    found = {}
    for base in reversed(cls.__mro__[: cls.__mro__.index(Settings)]):
        for field, text in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def purpose(cls):
    return " ".join(inspect.getdoc(cls).split())


def within(annotation):
    """A type and all those inside it."""
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def table_in(field):
    types = (kind for kind in within(field.annotation) if inspect.isclass(kind))
    return next((kind for kind in types if issubclass(kind, Settings)), None)


def rows(cls):
    texts = docstrings(cls)
    yield "\n| Key | Default | Meaning |\n|---|---|---|"
    for name, field in cls.model_fields.items():
        names_the_table = name == "kind" and not field.is_required()
        if not names_the_table and not table_in(field):
            default = "required" if field.is_required() else "unset"
            if not field.is_required() and field.default is not None:
                default = f"`{json.dumps(to_jsonable_python(field.default))}`"
            words = [
                word for t in within(field.annotation) if get_origin(t) is Literal for word in get_args(t)
            ]
            choices = f" Choices: {', '.join(f'`{word}`' for word in words)}." if words else ""
            yield f"| `{name}` | {default} | {texts[name]}{choices} |"


def sections(cls, prefix=""):
    for name, field in cls.model_fields.items():
        if name in KINDS and not prefix:
            yield f"\n## `[{name}{'.NAME' * (name == 'features')}]`"
            for kind, chosen in KINDS[name].items():
                yield f'\n**`kind = "{kind}"`.** {purpose(chosen)}'
                if len(chosen.model_fields) > 1:
                    yield from rows(chosen)
        elif inner := table_in(field):
            title = f"[{prefix}{name}]"
            yield f"\n## `{f'[{title}]' if get_origin(field.annotation) is tuple else title}`"
            yield f"\n{purpose(inner)}"
            yield from rows(inner)
            yield from sections(inner, f"{prefix}{name}.")


def page():
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + "\n".join(["\n## Top level", *rows(Config), *sections(Config)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
