"""How the chosen columns of a raw block reach a program's signal."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types

from bci_rt.arrays import Array, Ints
from bci_rt.dsp.kernel import Call, call_packed, helper, kind_of, pack, unpacker
from bci_rt.dsp.simd import intrinsic
from bci_rt.dsp.workspace import Workspace

RAW_TYPES = (types.int16, types.int32, types.float32, types.float64)
_READ_IN_PLACE = (types.int16, types.float32)
"""What amplifiers with many channels send. Each such type costs the compiling of one more kernel."""
_AFTER_COPYING = len(RAW_TYPES)
"""The table of calls has a row for each of the `RAW_TYPES`, and then this one."""

# Columns of the table of calls: a kernel's address, or 0, and then its packed arguments.
_FUNCTION = 0
_ROWS_ADDRESS = 1
_ROW_LENGTH = 3
"""The number of rows comes before it. That stays 0, since the kernel takes it from the clock."""


class Intake:
    """Copies the columns into the signal, or hands them to the kernel that `bind_admit` binds to an array.

    That array must be the kernel's first argument. Where the columns lie side by side in whole vectors, the
    block takes its place, and nothing is copied.
    """

    def __init__(
        self, space: Workspace, columns: Sequence[int], bind_admit: Callable[[Array], Call] | None = None
    ) -> None:
        runs = _runs(columns)
        copied = space.scratch if bind_admit else space.signal
        calls = {_AFTER_COPYING: bind_admit(copied)} if bind_admit else {}
        if bind_admit and len(runs) == 1 and len(columns) == space.width:
            for raw in _READ_IN_PLACE:
                calls[RAW_TYPES.index(raw)] = bind_admit(np.empty((0, 0), raw.name))
        words = max((len(call.packed) for call in calls.values()), default=0)
        table = np.zeros((_AFTER_COPYING + 1, 1 + words), np.int64)
        for row, call in calls.items():
            table[row] = call.address, *call.packed
        single = copied if copied.dtype == np.float32 else _NO_SINGLES
        double = copied if copied.dtype == np.float64 else _NO_DOUBLES
        # The compiled driver takes both precisions, and copies into the one that is not empty.
        self._kept_alive = (runs, table, single, double)
        self.plan = pack(self._kept_alive)


def _runs(columns: Sequence[int]) -> Ints:
    """Stretches of neighbouring columns, each as (first column, first channel, length)."""
    source = np.asarray(columns, np.int64)
    starts = np.flatnonzero(np.diff(source, prepend=-2) != 1)
    return np.column_stack([source[starts], starts, np.diff(starts, append=len(source))])


_TABLE = np.empty((0, 0), np.int64)
_NO_SINGLES = np.empty((0, 0), np.float32)
_NO_DOUBLES = np.empty((0, 0), np.float64)
_unpack_plan = unpacker([kind_of(example) for example in (_TABLE, _TABLE, _NO_SINGLES, _NO_DOUBLES)])


@helper
def take_in(rows: Array, plan: Ints) -> None:
    """Bring one pass of a block into the signal."""
    runs, calls, single, double = _unpack_plan(np.intp(plan.ctypes.data))
    call = calls[_place_of_type(rows)]
    if call[_FUNCTION]:
        call[_ROWS_ADDRESS] = rows[0, runs[0, 0] :].ctypes.data
        call[_ROW_LENGTH] = rows.shape[1]
    else:
        call = calls[_AFTER_COPYING]
        if len(single):
            _copy(rows, runs, single)
        else:
            _copy(rows, runs, double)
    if call[_FUNCTION]:
        call_packed(call[_FUNCTION], call[_ROWS_ADDRESS:].ctypes.data)


@helper
def _copy(rows: Array, runs: Ints, copied: Array) -> None:
    for row in range(len(rows)):
        for run in range(len(runs)):
            source = rows[row, runs[run, 0] :]
            target = copied[row, runs[run, 1] :]
            for index in range(runs[run, 2]):
                target[index] = source[index]


@intrinsic
def _place_of_type(_: Any, rows: Any) -> Any:
    """The index of an array's type in `RAW_TYPES`, as a constant."""
    place = RAW_TYPES.index(rows.dtype)
    return types.intp(rows), lambda context, *_: context.get_constant(types.intp, place)
