"""From a preset or a file, through `extends` and `--set`, to validated settings."""

import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bci_rt.config.base import Settings
from bci_rt.config.catalogue import Category, catalogue
from bci_rt.config.text import check_depth, lower_keys, read_toml
from bci_rt.errors import InputError, suggest
from bci_rt.resources import shipped

TomlTable = dict[str, Any]
S = TypeVar("S", bound=Settings)

_PATHS: dict[str, Category | None] = {
    "signal.profile": "profiles",
    "signal.electrodes": "electrodes",
    "hand.profile": "profiles",
    "publish.keys": None,
    "record.folder": None,
    "sim.background": None,
}
"""The settings that hold a path, each with the catalogue whose names it also takes."""


def presets() -> dict[str, Path]:
    """The shipped presets by name."""
    return {path.stem: path for path in sorted(shipped("configs").rglob("*.toml"))}


def read_layers(source: str | Path) -> list[TomlTable]:
    """The tables of a preset or file and of all that it extends, the most basic first."""
    layers: list[TomlTable] = []
    seen: list[Path] = []
    parent: object = source
    while parent is not None:
        path = _locate(str(parent), seen[-1].parent if seen else Path())
        if path in seen:
            raise InputError(f"{path} extends itself. Make `extends` name a preset or another file.")
        seen.append(path)
        layers.insert(0, read_toml(path))
        parent = layers[0].pop("extends", None)
        _anchor_paths(layers[0], path.parent)
    return layers


def _anchor_paths(layer: TomlTable, folder: Path) -> None:
    """Point each path at what lies beside its settings file. Any other is read from the current folder."""
    for setting, category in _PATHS.items():
        name, key = setting.split(".")
        given = layer[name].get(key) if isinstance(layer.get(name), dict) else None
        if not isinstance(given, str) or not given.strip() or Path(given).is_absolute():
            continue
        if category and given.strip().lower() in catalogue(category):
            continue
        with suppress(OSError):  # whoever uses the path will say what is wrong with it
            if (folder / given).exists():
                layer[name][key] = str((folder / given).resolve())


def _locate(name: str, folder: Path) -> Path:
    known = presets()
    if name.strip().lower() in known:
        return known[name.strip().lower()]
    path = folder / Path(name).expanduser()
    if not path.exists():
        raise InputError(f"{name!r} is neither a preset nor a file. {suggest(name, known)}")
    return path.resolve()


def parse_override(override: str) -> tuple[str, Any]:
    """The key and value of `a.b=VALUE`, where VALUE is a TOML value or else a bare string."""
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"Cannot read the override {override!r}. Write it as table.key=VALUE.")
    check_depth(override, "--set")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, text.strip()


def override(table: TomlTable, key: str, value: Any) -> TomlTable:
    """The layer that sets one dotted key. A number in the key picks from a list, as in `blocks.0.seconds`."""

    def nest(below: Any, parts: list[str]) -> Any:
        if not parts:
            return value
        head, *rest = parts
        if not isinstance(below, list):
            return {head: nest(below.get(head) if isinstance(below, dict) else None, rest)}
        if not head.isdecimal() or int(head) >= len(below):
            raise InputError(f"{key}: {head!r} is not in this list. Give a number below {len(below)}.")
        index = int(head)
        item = nest(below[index], rest)
        if isinstance(item, dict) and isinstance(below[index], dict):
            item = merge(below[index], item)
        return [*below[:index], item, *below[index + 1 :]]

    return lower_keys(nest(table, key.strip().lower().split(".")), key)


def merge(
    base: TomlTable, layer: TomlTable, find: Callable[[str, str], type[Settings]] | None = None, at: str = ""
) -> TomlTable:
    """`layer` laid over `base`.

    Tables merge key by key, and `false` removes one. A table whose `kind` changes keeps only those
    inherited keys that the new kind has; `find` gives a kind's class from its top-level table and its name.
    """
    merged = dict(base)
    kind = str(layer.get("kind", base.get("kind"))).lower()
    if find and kind != str(base.get("kind")).lower():
        with suppress(InputError, KeyError):  # validation will name what is unknown
            fields = find(at, kind).model_fields
            merged = {key: value for key, value in base.items() if key in fields}
    for key, value in layer.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            merged[key] = merge(merged[key], value, find, at or key)
        elif value is False and isinstance(merged.get(key), dict):
            del merged[key]
        else:
            merged[key] = value
    return merged


def validate(cls: type[S], table: Any, source: str) -> S:
    """`table` as settings, or an error that names the first setting at fault."""
    try:
        return cls.model_validate(table)
    except ValidationError as failure:
        error = failure.errors()[0]
    where = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        raise InputError(f"{source}: {where or 'the top level'} {error['ctx']['error']}")
    if error["type"] == "missing":
        raise InputError(f"{source}: {where} is missing. Add it.")
    if error["type"] == "model_type":
        raise InputError(f"{source}: {where} is {error['input']!r:.80}, but should be a table of settings.")
    expected = error["msg"].replace("Input should", "it should", 1)
    raise InputError(f"{source}: {where} is {error['input']!r:.80}, but {expected[0].lower()}{expected[1:]}.")
