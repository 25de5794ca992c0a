"""A program: bound kernels, run over a block of samples in one compiled call."""

import platform
from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.intake import RAW_TYPES, Intake, take_in
from bci_rt.dsp.kernel import OPTIONS, Call, cache_for, call_packed, helper, kind_of, pack, unpacker
from bci_rt.dsp.simd import intrinsic
from bci_rt.dsp.supervisor import StageCall
from bci_rt.dsp.workspace import AGE, HELD, RESTART, ROWS, SAMPLE, STEPS, Workspace

AnyCall = Call | StageCall

_FLUSH_SUBNORMALS = 0x8040
"""MXCSR's bits flush-to-zero and denormals-are-zero."""
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


class Program:
    """Brings a block into `space.signal`, a few rows at a time, and calls kernels on them.

    `on_samples` run after each such pass, which never crosses the end of a step; `on_step` run when a step
    is complete, after which `output` is copied to the result. If a kernel has set the clock's RESTART,
    all state is then cleared. Those calls that are `filters` are skipped while the clock's HELD is set.
    """

    def __init__(
        self,
        space: Workspace,
        intake: Intake,
        on_samples: Sequence[AnyCall],
        on_step: Sequence[AnyCall],
        output: Floats,
        other_states: Sequence[Array] = (),
        filters: Sequence[AnyCall] = (),
    ) -> None:
        self.calls = (*on_samples, *on_step)
        states = [(state.ctypes.data, state.nbytes) for state in (*space.states, *other_states)]
        tables = (
            _table(on_samples, filters),
            _table(on_step, filters),
            np.array(states, int).reshape(-1, 2),
        )
        self._arguments = (space.clock, intake.plan, *tables, output, space.step, len(space.signal))
        self._packed = pack(self._arguments)
        self._plan = self._packed.ctypes.data
        self._kept_alive = space, intake
        self._step = space.step
        self._width = len(output)
        self._clock = space.clock.data
        self._drive = _driver()
        self._plugins = [call.supervisor for call in self.calls if isinstance(call, StageCall)]

    def run(self, block: Array) -> Floats:
        """One row for each step that `block` completes. The caller has checked its number of columns."""
        result = np.empty(((self._clock[SAMPLE] % self._step + len(block)) // self._step, self._width))
        try:
            self._drive(block, result, self._plan)
        except TypeError:
            self._drive(np.ascontiguousarray(block, np.float64), result, self._plan)
        for plugin in self._plugins:
            if plugin.interrupted:
                plugin.interrupted = False
                raise KeyboardInterrupt
        return result


def _table(calls: Sequence[AnyCall], filters: Sequence[AnyCall]) -> Ints:
    """Each call as (its function, its arguments, whether it is one of the `filters`)."""
    held = {id(call) for call in filters}
    rows = [(call.address, call.packed.ctypes.data, id(call) in held) for call in calls]
    return np.array(rows, np.int64).reshape(-1, 3)


_WORDS = np.empty(0, np.int64)
_TABLE = np.empty((0, 0), np.int64)
_PLAN = (_WORDS, _WORDS, _TABLE, _TABLE, _TABLE, np.empty(0), 0, 0)
_unpack_plan = unpacker([kind_of(example) for example in _PLAN])


@intrinsic
def _zero(_: Any, address: Any, size: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        cgutils.memset(builder, builder.inttoptr(values[0], cgutils.voidptr_t), values[1], 0)

    return types.none(types.int64, types.int64), generate


@intrinsic
def _set_float_mode(_: Any, keep: Any, add: Any) -> Any:
    """Set x86's MXCSR to (MXCSR & keep) | add, and return what it was. Elsewhere subnormals are not slow."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        if not _IS_X86:
            return values[1]
        slot = cgutils.alloca_once(builder, values[0].type)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(read, [builder.bitcast(slot, cgutils.voidptr_t)])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, values[0]), values[1]), slot)
        builder.call(write, [builder.bitcast(slot, cgutils.voidptr_t)])
        return before

    return types.int32(types.int32, types.int32), generate


@helper
def _call_all(calls: Ints, held: int) -> None:
    for call in range(len(calls)):
        if not (held and calls[call, 2]):
            call_packed(calls[call, 0], calls[call, 1])


@helper
def _advance(plan: int, rows: int, result: Floats, done: int) -> int:
    """Run the kernels on `rows` new samples, and return how many rows of `result` are now filled."""
    clock, _, on_samples, on_step, states, output, step, _ = _unpack_plan(plan)
    held = clock[HELD]
    _call_all(on_samples, held)
    clock[SAMPLE] += rows
    if not held:
        clock[AGE] += rows
    if clock[SAMPLE] % step:
        return done
    _call_all(on_step, held)
    if not held:
        clock[STEPS] += 1
    for index in range(len(output)):
        result[done, index] = output[index]
    if clock[RESTART]:
        clock[RESTART] = clock[AGE] = clock[STEPS] = 0
        for state in range(len(states)):
            _zero(states[state, 0], states[state, 1])
    return done + 1


def _drive(block: Array, result: Floats, plan: int) -> None:
    clock, intake, _, _, _, _, step, pass_rows = _unpack_plan(plan)
    # A flat channel's filter state decays into subnormal numbers, which are many times slower.
    mode = _set_float_mode(-1, _FLUSH_SUBNORMALS)
    start = done = clock[ROWS] * 0  # For a literal 0, numba would compile each helper a second time.
    while start < len(block):
        rows = min(len(block) - start, step - clock[SAMPLE] % step, pass_rows)
        clock[ROWS] = rows
        take_in(block[start : start + rows], intake)
        done = _advance(plan, rows, result, done)
        start += rows
    _set_float_mode(0, mode)


@cache
def _driver() -> Any:
    """Compiled for every type of sample beforehand; a block of any other type raises TypeError."""
    blocks = [types.Array(raw, 2, "C", readonly=True) for raw in RAW_TYPES]
    with cache_for(_drive):
        signatures = [types.void(block, types.float64[:, ::1], types.intp) for block in blocks]
        return numba.njit(signatures, cache=True, no_cfunc_wrapper=True, **OPTIONS)(_drive)
