"""Long work, shared out through joblib, with progress."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed

from bci_rt.plugins import FILES, load_files
from bci_rt.training.dataset import Progress

T = TypeVar("T")


def _silent(what: str, done: float) -> None:
    """Shows no progress."""


@dataclass(frozen=True)
class Workers:
    """How many processes share long work, and where its progress is reported."""

    jobs: int | None = None
    """None leaves it to `joblib.parallel_config`."""
    progress: Progress = _silent

    def map(self, what: str, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        """`function` of each task's arguments, in order."""
        self.progress(what, 0.0)
        results: list[T] = []
        loading = {"initializer": load_files, "initargs": (tuple(FILES),)} if FILES else {}
        # Compiled kernels take no read-only arrays, which is what joblib's default mapping would give.
        parallel = Parallel(self.jobs, return_as="generator", mmap_mode="c", **loading)
        for result in parallel(delayed(function)(*task) for task in tasks):
            results.append(result)
            self.progress(what, len(results) / len(tasks))
        return results


ALONE = Workers()
