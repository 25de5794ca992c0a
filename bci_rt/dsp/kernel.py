"""Kernels: compiled functions bound to their arrays once, so that a program can call them with no Python.

Binding packs the arguments into one block of memory and yields the address of a function that takes only
that block. Each kernel is compiled and cached by itself, so any mix of features costs no new compiling.
"""

import ctypes
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from bci_rt.arrays import Ints
from bci_rt.dsp.simd import intrinsic

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime a kernel counts no references and cannot allocate.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
_WRAPPERLESS = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_Entry = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t)


def helper(function: F) -> F:
    """A compiled function for kernels to call. Python cannot call it."""
    return cast(F, numba.njit(forceinline=True, **_WRAPPERLESS)(function))


@dataclass(frozen=True)
class Call:
    """A kernel with its arguments, which it keeps alive."""

    kernel: "Kernel[...]"
    arguments: tuple[Any, ...]
    address: int
    packed: Ints

    def __call__(self) -> None:
        """Run it once, outside any program."""
        _Entry(self.address)(self.packed.ctypes.data)


class Kernel(Generic[P]):
    """Decorates a function of C-contiguous arrays and numbers that returns nothing and allocates nothing."""

    def __init__(self, function: Callable[P, None]) -> None:
        self.function = function
        self._entries: dict[tuple[Any, ...], Any] = {}

    def bind(self, *arguments: P.args, **_: P.kwargs) -> Call:
        """The call with these arguments, given by position. Compiles, or loads from the cache."""
        inspect.signature(self.function).bind(*arguments)
        kinds = tuple(kind_of(argument) for argument in arguments)
        if kinds not in self._entries:
            self._entries[kinds] = self._compile(kinds, cached=True)
        return Call(self, arguments, self._entries[kinds].address, pack(arguments))

    def assembly(self, arguments: Sequence[Any]) -> str:
        """The machine code for arguments like these, compiled afresh."""
        entry = self._compile(tuple(kind_of(argument) for argument in arguments), cached=False)
        return str(entry._library.get_asm_str())

    def _compile(self, kinds: tuple[Any, ...], cached: bool) -> Any:
        # numba files its cache under a function's source file and name, so the entry borrows the kernel's.
        name = f"{self.function.__name__}_{hashlib.sha256(str(kinds).encode()).hexdigest()[:10]}"
        code = _entry.__code__.replace(co_filename=inspect.getfile(self.function), co_qualname=name)
        body = numba.njit(**_WRAPPERLESS)(self.function)
        scope = {"__name__": self.function.__module__, "_body": body, "_unpack": unpacker(kinds)}
        with cache_for(self.function):
            return numba.cfunc(types.void(types.intp), cache=cached, **OPTIONS)(FunctionType(code, scope))


_body: Any = None
_unpack: Any = None


def _entry(packed: int) -> None:
    _body(*_unpack(packed))


def kind_of(argument: Any) -> Any:
    """The numba type under which an argument is packed."""
    if not isinstance(argument, np.ndarray):
        return types.float64 if isinstance(argument, float | np.floating) else types.int64
    if not argument.flags.c_contiguous:
        raise ValueError("A kernel's arrays must be C-contiguous.")
    return types.Array(numba.from_dtype(argument.dtype), argument.ndim, "C")


def pack(arguments: Sequence[Any]) -> Ints:
    """Words that hold each array's address and shape, and each number's bits."""
    words: list[int] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            words += [argument.ctypes.data, *argument.shape]
        else:
            is_float = kind_of(argument) == types.float64
            words.append(int(np.float64(argument).view(np.int64) if is_float else argument))
    return np.array(words, np.int64)


def unpacker(kinds: Sequence[Any]) -> Any:
    """A function for compiled code that turns the address of what `pack` made back into the arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = context.get_value_type(types.int64)
        start = builder.inttoptr(values[0], word.as_pointer())
        words = (builder.load(builder.gep(start, [word(index)])) for index in range(sys.maxsize))
        arguments = []
        for kind in kinds:
            if not isinstance(kind, types.Array):
                arguments.append(builder.bitcast(next(words), context.get_value_type(kind)))
                continue
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(next(words), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [word(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
            )
            arguments.append(array._getvalue())
        return context.make_tuple(builder, signature.return_type, arguments)

    return intrinsic(lambda _, packed: (types.Tuple(kinds)(types.intp), generate))


@intrinsic
def call_packed(_: Any, address: Any, packed: Any) -> Any:
    """From compiled code, call the kernel at `address` with the arguments at `packed`."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], signature.as_pointer()), [values[1]])

    return types.none(types.int64, types.int64), generate


@contextmanager
def cache_for(function: Callable[..., Any]) -> Iterator[None]:
    """Meanwhile numba caches in a writable folder, named for the code and constants that `function` uses.

    numba itself watches only the function's own file, and would miss a change in another.
    """
    modules = {getattr(value, "__module__", None) for value in function.__globals__.values()}
    ours = sorted(name for name in modules | {__name__} if name and name.startswith("bci_rt.dsp"))
    stamp = hashlib.sha256(b"".join(Path(inspect.getfile(sys.modules[name])).read_bytes() for name in ours))
    constants = {name: value for name, value in function.__globals__.items() if type(value) in (int, float)}
    stamp.update(repr(constants).encode())
    with global_compiler_lock:  # The setting is one for all threads.
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / stamp.hexdigest()[:12])
        try:
            yield
        finally:
            numba.config.CACHE_DIR = before


@cache
def cache_folder() -> Path:
    """NUMBA_CACHE_DIR, or the user's cache folder, or where neither can be written a temporary one."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bci-rt"))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    return Path(_temporary_folder().name)


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bci-rt-")
