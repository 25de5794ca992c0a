"""Choosing what steers, and its gain, smoothing and speed curve, by simulating users on its plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.axes import SPATIAL_AXES
from bci_rt.decoders.base import TrainingSet
from bci_rt.dsp import user
from bci_rt.dsp.design import retention
from bci_rt.dsp.fitting import low_pass
from bci_rt.dsp.workspace import Workspace
from bci_rt.model.control import Steering, SteeringSource
from bci_rt.tasks.base import Task
from bci_rt.tasks.centre_out import CentreOut
from bci_rt.tasks.grid import Grid, bit_rate, cell_centre
from bci_rt.training.candidates import Candidate, candidates
from bci_rt.training.dataset import Dataset

_TICK_S = 0.04
_PLAY_S = 250.0
_STRETCH_S = 25.0
_TARGETS = 997
_LEAST_HOLD_S = 0.1
_CLICK_S = 0.3
"""From reaching a cell until the click that selects it."""
_LEAST_R = 0.15
_MOST_SOURCES = 4
_LEAST_SHARE = 0.05
_ROUNDS = 14
_TRIES = 24
_BEST = 6
_FAIR_BITS = 0.5
_COST_OF_CURVE = 0.2
"""A bent speed curve strands a user who pushes gently, so it must earn its place."""


class _User(NamedTuple):
    sight_s: float
    full_push_at: float
    momentum: float
    """How far they judge the unseen movement by the cursor's momentum, and not by their own commands."""
    learns_gain: bool
    """If not, they expect the cursor to move as it did in calibration."""


_USERS = (
    _User(0.15, 0.2, 0.5, True),
    _User(0.2, 0.33, 0.0, True),
    _User(0.22, 0.25, 0.0, False),
    _User(0.3, 0.4, 0.2, False),
)


@dataclass(frozen=True)
class CursorTuning:
    """What the search varies. Speeds are in workspace units a second for a full push."""

    speed: float
    smoothing_s: float
    curve: float
    mean_s: float
    shares: Floats
    lasting: Floats

    @classmethod
    def of(cls, point: Floats) -> "CursorTuning":
        """Any point is a tuning, and 0 an ordinary one."""
        speed, smoothing, curve, mean = np.tanh(point[:4] / 2).tolist()
        shares, lasting = point[4:].reshape(2, -1)
        shares = np.exp(shares) / np.exp(shares).sum()
        # A source with next to no say would cost time at every step, for nothing.
        shares = np.where(shares < _LEAST_SHARE, 0.0, shares)
        lasting = np.clip(np.expm1(lasting) * 1.5, -1, 6)
        curve = float(np.clip(1.3 + 1.2 * curve, 1, 2.5))
        return cls(1.5 * 8**speed, 0.12 * 10**smoothing, curve, 2 * 5**mean, shares / shares.sum(), lasting)


class Purpose(NamedTuple):
    """What the steering is for: a grid of `size` cells a side, and the times for which it must hold one."""

    size: int = Grid().size
    dwells_s: tuple[float, ...] = (0.5, 1.0)
    selects_by: Literal["dwell", "click", "touch"] = "dwell"
    """Only by dwell does staying in a wrong cell select it."""


def purpose_of(task: Task, played: bool, clicks: bool) -> Purpose:
    """A grid as it is. A task `played` in calibration has no wrong cells, and all else is pointing."""
    if clicks:
        return Purpose((task if isinstance(task, Grid) else Grid()).size, (_CLICK_S,), "click")
    if isinstance(task, Grid):
        return Purpose(task.size, (task.dwell_s,))
    if played and task.kind not in ("none", "outside"):
        dwell_s = task.dwell_s if isinstance(task, CentreOut) else 0.0
        return Purpose(dwells_s=(max(_LEAST_HOLD_S, dwell_s),), selects_by="touch")
    return Purpose()


def tune(
    data: Dataset, training: TrainingSet, decoded: Floats, purpose: Purpose, reach: float, max_speed: float
) -> tuple[Steering, dict[str, Any]] | None:
    """The steering, and what is known of it. None if nothing that the decoder gives follows the velocity.

    `decoded` is the model's own held-out output, and `reach` half the workspace's width.
    """
    top_speed = _full_push(training.movement["speed"][training.usable])
    every = max(1, round(_TICK_S / data.step_s))
    tick_s = every * data.step_s
    found = [each for each in candidates(data, training, decoded, every) if each.plant.r > _LEAST_R]
    found = sorted(found, key=lambda each: -each.plant.r)[:_MOST_SOURCES]
    if not (found and top_speed > 0 and reach > 0):
        return None
    players = partial(_Players, found, top_speed, reach, max_speed, tick_s)
    best = _search(players(purpose), training.dims)
    sources = tuple(
        SteeringSource(
            each.feature,
            (share * each.plant.matrix).tolist(),
            (share * each.plant.offset).tolist(),
            lasting,
            each.weights,
        )
        for each, share, lasting in zip(found, best.shares.tolist(), best.lasting.tolist(), strict=True)
        if share
    )
    gain = best.speed * reach / top_speed
    rates = players(purpose, seed=1).bit_rates([best])[0][0].mean(axis=0)
    shares = zip(found, best.shares.tolist(), strict=True)
    facts = {
        "bits_per_s": float(rates.max()),
        "selects_by": purpose.selects_by,
        "dwell_s": purpose.dwells_s[int(rates.argmax())],
        "plants": [_describe(each, share, top_speed, tick_s) for each, share in shares],
    }
    return Steering(sources, best.mean_s, best.smoothing_s, gain, best.curve, top_speed, reach), facts


def _full_push(speeds: Floats) -> float:
    """The speed that stands for one: a high one, also where the subject is mostly at rest."""
    moving = speeds[speeds >= 0.1 * np.percentile(speeds, 99.9)]
    return float(max(np.percentile(speeds, 90), np.median(moving)))


def _describe(candidate: Candidate, share: float, top_speed: float, tick_s: float) -> dict[str, Any]:
    """Bias and slow noise are in full pushes, and `held` is what is left of a command after 3 s."""
    plant = candidate.plant
    return {
        "features": candidate.feature or "all",
        "share": share,
        "r": plant.r,
        "held": 1 - plant.fading * float(-np.expm1(-3 / plant.fade_s)),
        "lag_s": candidate.delay_s + plant.lag_s,
        "bias": float(np.linalg.norm(plant.offset)) / top_speed,
        "slow_noise": float(low_pass(plant.noise, 1.0, tick_s).std()) / top_speed,
    }


class _Players:
    """Several users, each with the same targets and noise for every tuning, so that those compare fairly."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        top_speed: float,
        reach: float,
        max_speed: float,
        tick_s: float,
        purpose: Purpose,
        seed: int = 0,
    ) -> None:
        self.count = len(candidates)
        self.fading = np.array([each.plant.fading > 0 for each in candidates])
        self._size, self.dwells_s, selects_by = purpose
        self._strict = selects_by == "dwell"
        self._tick_s = tick_s
        self._calibrated_speed = top_speed / reach
        self._max_speed = max_speed
        self._sources = np.array([self._row(candidate) for candidate in candidates])
        rng = np.random.default_rng(seed)
        length = min(len(each.plant.noise) for each in candidates)
        noise = np.stack([each.plant.noise[:length] for each in candidates], axis=1) / top_speed
        leaks = np.array([each.plant.leak for each in candidates])
        self._noise = [_resampled(noise, leaks, tick_s, rng) for _ in _USERS]
        self._targets = np.array(
            [cell_centre(cell, self._size) for cell in rng.integers(self._size**2, size=_TARGETS)]
        )

    def _row(self, candidate: Candidate) -> list[float]:
        plant = candidate.plant
        tick_s = self._tick_s
        delay = min(round(candidate.delay_s / tick_s), user.PAST_STEPS // 2)
        return [delay, retention(plant.lag_s, tick_s), plant.fading, retention(plant.fade_s, tick_s)]

    def bit_rates(self, tunings: Sequence[CursorTuning]) -> tuple[Floats, Floats]:
        """Tunings × users × dwells of bit rates, and for each tuning the share of the time on target."""
        tick_s = self._tick_s
        space = Workspace(1 / tick_s, 1, len(tunings))
        cursor = space.padded(np.transpose([self._cursor(each) for each in tunings]))
        mix = space.padded(np.stack([(each.shares, each.lasting) for each in tunings], axis=-1))
        memory = space.state(3, self.count, 2, space.width)
        past = space.state(4, user.PAST_STEPS, 2, space.width)
        result = space.state(3, space.width)
        rates = np.zeros((len(tunings), len(_USERS), len(self.dwells_s)))
        on_target = np.zeros(len(tunings))
        for player, dwell in np.ndindex(rates.shape[1:]):
            habits = self._habits(_USERS[player], self.dwells_s[dwell])
            noise = self._noise[player]
            space.restart()
            game = self._sources, mix, noise, self._targets, memory, past, result
            user.play.bind(tick_s, self._size, habits, cursor, *game)()
            for index in range(len(tunings)):
                right, wrong = result[[user.RIGHT, user.WRONG], index].tolist()
                rates[index, player, dwell] = bit_rate(self._size**2, right, wrong, len(noise) * tick_s)
            on_target += result[user.ON_TARGET, : len(tunings)] / len(noise)
        return rates, on_target / rates[0].size

    def _cursor(self, tuning: CursorTuning) -> list[float]:
        keeps = retention(tuning.mean_s, self._tick_s), retention(tuning.smoothing_s, self._tick_s)
        return [*keeps, tuning.speed, tuning.curve, self._max_speed]

    def _habits(self, player: _User, dwell_s: float) -> Floats:
        sight = round(player.sight_s / self._tick_s)
        expected = 0.0 if player.learns_gain else self._calibrated_speed
        dwell = dwell_s / self._tick_s
        return np.array([sight, player.full_push_at, player.momentum, expected, dwell, self._strict])


def _resampled(noise: Floats, leaks: Floats, tick_s: float, rng: np.random.Generator) -> Floats:
    """Ticks × sources × (2 of noise, 2 of leak), from stretches of pairs of axes, with their slow noise.

    Each stretch is off by the error of a baseline, which a session takes from a little of the same noise.
    """
    length, _, axes = noise.shape
    ticks = round(_PLAY_S / tick_s)
    stretch = min(length, round(_STRETCH_S / tick_s))
    pieces = np.empty((-(-ticks // stretch), stretch, noise.shape[1], 4))
    for piece, side in product(pieces, range(2)):
        axis = rng.integers(axes)
        sign = rng.choice([-1, 1])
        ours, baseline = (
            noise[start : start + stretch, :, axis] for start in rng.integers(length - stretch + 1, size=2)
        )
        piece[..., side] = sign * (ours - baseline.mean(axis=0))
        piece[..., 2 + side] = sign * leaks[:, axis]
    return np.concatenate(pieces)


def _search(players: _Players, dims: int) -> CursorTuning:
    """The cross-entropy method: the best few tries of a round set where the next looks."""

    def tuning_at(point: Floats) -> CursorTuning:
        tuning = CursorTuning.of(point)
        # Beyond a cursor's three axes, one that moves would set the speed of all the others.
        curve = tuning.curve if dims <= SPATIAL_AXES else 1.0
        # A command that lasts by itself is not made to fade, and alone it needs no help.
        lasting = np.where(
            players.fading, tuning.lasting, np.maximum(tuning.lasting, 0) * players.fading.any()
        )
        return replace(tuning, curve=curve, lasting=lasting)

    def merits(points: Floats) -> Floats:
        tunings = [tuning_at(point) for point in points]
        rates, on_target = players.bit_rates(tunings)
        bends = np.array([tuning.curve - 1 for tuning in tunings])
        # By a logarithm, so that suiting one user very well does not outweigh failing another.
        # Time on target leads the search where nothing can be selected yet.
        return np.asarray(np.log(_FAIR_BITS + rates).mean(axis=(1, 2)) + on_target - _COST_OF_CURVE * bends)

    rng = np.random.default_rng(0)
    centre = np.zeros(4 + 2 * players.count)
    spread = np.r_[np.ones(4 + players.count), np.full(players.count, 0.5)]
    for _ in range(_ROUNDS):
        points = centre + spread * rng.standard_normal((_TRIES, len(centre)))
        best = points[np.argsort(merits(points), kind="stable")[-_BEST:]]
        spread = np.sqrt(0.5 * spread**2 + 0.5 * ((best - centre) ** 2).mean(axis=0))
        centre = best.mean(axis=0)
    return tuning_at(centre)
