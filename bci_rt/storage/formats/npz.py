"""NumPy archives. A header is checked before any memory is spent on it, and nothing is unpickled."""

import math
import struct
from functools import cache
from pathlib import Path
from zipfile import ZIP_STORED, ZipFile, ZipInfo, is_zipfile

import numpy as np
from numpy.lib import format as npy

from bci_rt.arrays import Array
from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError
from bci_rt.storage.contents import Contents
from bci_rt.storage.formats.neighbours import FileVariable
from bci_rt.storage.formats.variables import contents_of
from bci_rt.storage.guard import check_size

_LOCAL_HEADER = struct.Struct("<26xHH")
"""What a zip file has before each member. It ends in the lengths of the two fields that follow it."""


def load(path: Path, settings: FileSettings) -> Contents:
    if not is_zipfile(path):
        raise InputError("It is not a whole .npz archive. Copy it again, or save it with numpy.savez.")
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        variables = {_name_of(member): _variable(path, archive, member) for member in members}
    return contents_of(variables, "NPZ", settings)


def _name_of(member: ZipInfo) -> str:
    return member.filename.removesuffix(".npy")


def _variable(path: Path, archive: ZipFile, member: ZipInfo) -> FileVariable:
    name = _name_of(member)
    with archive.open(member) as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
        header_bytes = file.tell()
    size_bytes = math.prod(shape) * max(1, dtype.itemsize)
    stored = member.compress_type == ZIP_STORED
    held_bytes = min(member.file_size, path.stat().st_size) if stored else member.file_size
    if not dtype.hasobject and (size_bytes > held_bytes - header_bytes or min(shape, default=0) < 0):
        raise InputError(
            f"`{name}` claims the shape {shape} but holds less. The file is damaged: copy it again."
        )

    @cache
    def whole() -> Array:
        if dtype.hasobject:
            raise InputError(
                f"`{name}` holds Python objects, which are never loaded because they can run code. "
                "Save it as numbers or as numpy.array(..., dtype=str)."
            )
        check_size(size_bytes, f"`{name}`")
        with ZipFile(path) as again, again.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    def rows(start: int, stop: int) -> Array:
        width = math.prod(shape[1:])
        with path.open("rb") as file:
            file.seek(member.header_offset)
            skip = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))) + header_bytes
            return np.fromfile(
                file, dtype, (stop - start) * width, offset=skip + start * width * dtype.itemsize
            )

    return FileVariable(shape, dtype, whole, rows if stored and not by_column else None)
