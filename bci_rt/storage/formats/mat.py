"""MATLAB files of any version, through pymatreader. A field of a struct goes by `struct.field`."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from bci_rt.arrays import Array
from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError
from bci_rt.storage.columns import split_movement
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.formats.neighbours import FileVariable
from bci_rt.storage.formats.toolboxes import (
    additions,
    eeglab_stream,
    fieldtrip_stream,
    is_eeglab,
    is_fieldtrip,
)
from bci_rt.storage.formats.variables import contents_of
from bci_rt.storage.guard import memory_ceiling

_MOST_STRUCTS = 256
"""A longer list of structs is one of events or trials, and not of recordings."""


def load(path: Path, settings: FileSettings) -> Contents:
    if path.suffix.lower() == ".fdt":
        path = path.with_suffix(".set")
        if not path.exists():
            raise InputError(f"Its header {path.name} is missing. Keep the .set and .fdt files together.")
    streams: list[Stream] = []
    variables: dict[str, FileVariable] = {}
    with warnings.catch_warnings(), memory_ceiling(path):
        warnings.simplefilter("ignore")
        found = {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
        structs = [value for value in found.values() if isinstance(value, dict) and "neural" in value]
        # A file may hold the conventional variables as the fields of one struct.
        top = structs[0] if len(structs) == 1 and "neural" not in found else found
        for name, value in _parts(top, ""):
            if not isinstance(value, dict):
                variables[name] = _variable(value)
            elif is_eeglab(value):
                streams += split_movement(eeglab_stream(f"{name}data", value, path))
            else:
                streams += split_movement(fieldtrip_stream(f"{name}trial", value, found.get("event")))
    contents = contents_of(variables, "EEGLAB" if path.suffix.lower() == ".set" else "MAT", settings)
    return replace(contents, streams=(*streams, *contents.streams))


def _parts(struct: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Each array under its full name, and each struct of EEGLAB or FieldTrip whole, under its prefix."""
    if not is_fieldtrip(struct) and (several := _elements(struct)):
        struct = several
    elif is_eeglab(struct) or is_fieldtrip(struct):
        yield prefix, struct
        struct = additions(struct)
    for name, value in struct.items():
        if isinstance(value, list) and 0 < len(value) <= _MOST_STRUCTS and isinstance(value[0], dict):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _parts(value, f"{prefix}{name}.")
        else:
            with suppress(ValueError):  # A ragged cell array is no recording.
                yield prefix + name, np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _elements(struct: dict[str, Any]) -> dict[str, Any]:
    """An array of structs with matrices in them, by number from 1. It comes as one struct of lists."""
    lengths = {len(value) if isinstance(value, list) else 0 for value in struct.values()}
    if len(struct) < 2 or len(lengths) > 1 or not 1 < max(lengths) <= _MOST_STRUCTS:
        return {}
    if not any(getattr(value[0], "ndim", 0) > 1 for value in struct.values()):
        return {}
    return {str(at + 1): {name: value[at] for name, value in struct.items()} for at in range(max(lengths))}


def _variable(values: Array) -> FileVariable:
    return FileVariable(values.shape, values.dtype, lambda: values)
