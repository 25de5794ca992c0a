"""The trainer process: fits a model to a session that is still being recorded.

Its arguments are the session's folder and any plugin files. It follows the recording until it is told to
`FIT`. Then it writes frames on standard output: a `Stage` now and then, and at last a `Result`.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import msgspec

from bci_rt.errors import describe
from bci_rt.messages.verdict import Verdict
from bci_rt.node.children import end_with_parent
from bci_rt.node.realtime import lower_priority, run_as_batch
from bci_rt.node.recorder_protocol import encode, write_frame

FIT = b"f"
GIVE_WAY = b"w"
"""What the node may send on standard input."""

_LOOK_EVERY_S = 1.0
_STAGE_EVERY_S = 0.1
_SLOW_TO_LOAD = ("scipy.linalg", "scipy.optimize", "scipy.ndimage", "scipy.fft")
_SHARES = {
    "Reading the calibration": (0.1, 0.1),
    "Computing features": (0.15, 0.3),
    "Fitting": (0.3, 0.3),
    "Topping up": (0.3, 0.3),
    "Cross-validating": (0.4, 0.65),
    "Fitting clicks": (0.65, 0.65),
    "Tuning the steering": (0.7, 0.7),
    "Judging": (0.9, 0.9),
}
"""Roughly how much of a fit is done at the start and at the end of each stage."""


class Stage(msgspec.Struct, tag=True):
    name: str
    done: float


class Result(msgspec.Struct, tag=True):
    """A model's file, or else why there is none."""

    file: bytes | None = None
    verdict: Verdict | None = None
    reason: str = ""
    details: str = ""
    """Of a fit that ended, but is of no use."""


def fit(asked: threading.Event, progress: Callable[[str, float], None], folder: str, *plugins: str) -> Result:
    # Imported only now, since loading these is itself work that must not take the loop's processor.
    from bci_rt.engine.decoding import ActiveModel
    from bci_rt.plugins import load_files
    from bci_rt.runner import SessionFit, UselessModel
    from bci_rt.storage.models import file_of

    load_files(plugins)
    fitting = SessionFit(folder)
    for module in () if asked.is_set() else _SLOW_TO_LOAD:
        import_module(module)
    while not asked.is_set():
        with suppress(Exception):  # If it is still wrong at the end, the fit will say so.
            fitting.get_ahead()
        asked.wait(_LOOK_EVERY_S)
    progress("Reading the calibration", 0.0)
    try:
        model = fitting.model(progress)
    except UselessModel as failure:
        verdict = fitting.verdict(failure.model)
        return Result(None, verdict, verdict.text, failure.model.summary)
    progress("Judging", 0.0)
    # Kernels that are new to this computer compile here, so that the node finds them in the cache.
    ActiveModel(fitting.session.config, model.layout, model)
    return Result(file_of(model), fitting.verdict(model))


def main() -> None:
    asked = threading.Event()
    run_as_batch()
    end_with_parent(lambda word: asked.set() if word == FIT else lower_priority(10))
    # Whatever a library or a plugin prints must not end up in the model.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stage = Stage("", 0.0)
    told_s = 0.0

    def progress(name: str, done: float) -> None:
        nonlocal stage, told_s
        if name != stage.name or time.monotonic() - told_s > _STAGE_EVERY_S:
            first, last = _SHARES.get(name, (0.0, 0.0))
            stage = Stage(name, max(stage.done, first + float(done) * (last - first)))
            told_s = time.monotonic()
            write_frame(pipe, encode(stage))

    try:
        result = fit(asked, progress, *sys.argv[1:])
    except Exception as error:
        result = Result(reason=describe(error).encode(errors="replace").decode())
    write_frame(pipe, encode(result))


if __name__ == "__main__":
    main()
