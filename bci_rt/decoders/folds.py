"""Contiguous folds. Neighbouring steps are alike, so shuffled folds would leak the answer."""

from collections.abc import Iterator

import numpy as np

from bci_rt.arrays import Bools, Ints

_FOLDS = 5
_GAP_S = 1.0
_ROW_S = 0.04
"""Steps closer than this tell a fit little more than one of them does."""
_MOST_ROWS = 30_000
_WIDE_FEATURES = 2048
_MOST_WIDE_ROWS = 3000
"""A regression's time grows with the cube of its rows or of its regressors, whichever are fewer."""


def contiguous_folds(scored: Ints, steps: int, count: int, gap: int) -> Iterator[tuple[Bools, Bools]]:
    """Masks of (training, test) steps. The tests share out the `scored` steps, which ascend, evenly.

    Training keeps `gap` steps clear of the test on either side.
    """
    for part in np.array_split(scored, min(count, len(scored))):
        train = np.ones(steps, bool)
        test = np.zeros(steps, bool)
        train[max(0, part[0] - gap) : part[-1] + 1 + gap] = False
        test[part] = True
        yield train, test


def gap_steps(scored: int, count: int, gap_s: float, step_s: float) -> int:
    """`gap_s` in steps, but at most half a fold, or a short recording would have nothing left to train on."""
    return min(round(gap_s / step_s), scored // (2 * count))


def inner_folds(usable: Bools, step_s: float) -> list[tuple[Bools, Bools]]:
    """The folds on which a decoder chooses its own form."""
    steps = np.flatnonzero(usable)
    return list(contiguous_folds(steps, len(usable), _FOLDS, gap_steps(len(steps), _FOLDS, _GAP_S, step_s)))


def row_stride(step_s: float, steps: int, features: int) -> int:
    """Every how many of so many `steps` a regression on so many `features` takes a row."""
    most_rows = _MOST_WIDE_ROWS if features > _WIDE_FEATURES else _MOST_ROWS
    return max(1, int(_ROW_S / step_s + 0.01), -(-steps // most_rows))
