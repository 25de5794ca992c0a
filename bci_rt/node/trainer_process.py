"""The trainer process: fits a model to a session that is still being recorded.

Its arguments are the session's folder and any plugin files. On standard output it writes frames: a `Stage`
now and then, and at last a `Result`.
"""

import os
import sys
import time
from collections.abc import Callable

import msgspec

from bci_rt.errors import describe
from bci_rt.messages.verdict import Verdict
from bci_rt.node.children import end_with_parent
from bci_rt.node.realtime import lower_priority
from bci_rt.node.recorder_protocol import encode, write_frame

_STAGE_EVERY_S = 0.1
_SHARES = {
    "Reading the calibration": (0.1, 0.1),
    "Computing features": (0.15, 0.3),
    "Fitting": (0.3, 0.3),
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


def fit(progress: Callable[[str, float], None], folder: str, *plugins: str) -> Result:
    # Imported only now, since loading these is itself work that must give way to the loop.
    from bci_rt.engine.decoding import ActiveModel
    from bci_rt.plugins import load_files
    from bci_rt.runner import UselessModel, fit_session, judge_in_session
    from bci_rt.storage.models import file_of
    from bci_rt.storage.session import open_session

    load_files(plugins)
    progress("Reading the calibration", 0.0)
    try:
        model = fit_session(folder, progress)
    except UselessModel as failure:
        verdict = judge_in_session(failure.model, open_session(folder))
        return Result(None, verdict, verdict.text, failure.model.summary)
    progress("Judging", 0.0)
    session = open_session(folder)
    # Kernels that are new to this computer compile here, so that the node finds them in the cache.
    ActiveModel(session.config, model.layout, model)
    return Result(file_of(model), judge_in_session(model, session))


def main() -> None:
    lower_priority(10)
    end_with_parent()
    # Whatever a library or a plugin prints must not end up in the model.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stage, told_s = Stage("", 0.0), 0.0

    def progress(name: str, done: float) -> None:
        nonlocal stage, told_s
        if name != stage.name or time.monotonic() - told_s > _STAGE_EVERY_S:
            first, last = _SHARES.get(name, (0.0, 0.0))
            stage = Stage(name, max(stage.done, first + float(done) * (last - first)))
            told_s = time.monotonic()
            write_frame(pipe, encode(stage))

    try:
        result = fit(progress, *sys.argv[1:])
    except Exception as error:
        result = Result(reason=describe(error).encode(errors="replace").decode())
    write_frame(pipe, encode(result))


if __name__ == "__main__":
    main()
