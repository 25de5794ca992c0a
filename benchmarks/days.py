"""One monkey's wrist task over three months: what becomes of day 0's model, and what adaptation costs.

python benchmarks/days.py [days harm]
The public recordings are looked for in the folder that BCI_RT_DATA names.

Day 0's first 15 minutes train the model, and each day's last 5 score it. Settings were chosen with models
of days 3, 35 and 72, on minutes 10 to 15.
"""

import sys
from dataclasses import replace

import numpy as np
from accuracy import DATA, correlations, row

from bci_rt import load_config, read, train
from bci_rt.engine.adaptation import Adapter
from bci_rt.messages.state import Decoded, Motion, State, TaskView
from bci_rt.recording import Movement
from bci_rt.training.truth import movement_at

CONFIG = load_config("binned")
TRAINING_S, SCORED_S = 900, 300


def part(recording, start_s, stop_s):
    """These seconds, as a recording of their own."""
    first, last = (round(time_s * recording.layout.rate_hz) for time_s in (start_s, stop_s))
    moved = recording.movement
    inside = (start_s <= moved.times_s) & (moved.times_s < stop_s)
    tracks = (None if track is None else track[inside] for track in (moved.position, moved.velocity))
    return replace(
        recording,
        samples=last - first,
        read=lambda start, stop: recording.read(first + start, first + stop),
        movement=Movement(moved.times_s[inside] - start_s, *tracks),
    )


def truth_of(recording):
    """Position, and the velocity that is given or else its central difference, at each sample."""
    rate_hz = recording.layout.rate_hz
    truth = movement_at(recording.movement, np.arange(recording.samples) / rate_hz, 1 / rate_hz)
    if recording.movement.velocity is None:
        truth["velocity"] = np.gradient(truth["position"], axis=0) * rate_hz
    return truth


def r2(model, day, adapt=False):
    """Of position and of velocity in the last minutes, after running through the whole day."""
    scored = slice(-round(SCORED_S * day.layout.rate_hz), None)
    rows, truth = model.pipeline(adapt=adapt).push(day.read(0, day.samples))[scored], truth_of(day)
    pairs = (rows[:, 1:3], truth["position"][scored]), (rows[:, 3:5], truth["velocity"][scored])
    return [np.mean(1 - ((ours - true) ** 2).mean(axis=0) / true.var(axis=0)) for ours, true in pairs]


def days():
    first, *later = (read(path) for path in sorted((DATA / "wrist-days").glob("day-*.npz")))
    model = chained = train(CONFIG, part(first, 0, TRAINING_S))
    scores = {}
    for day in later:
        minute = part(day, 0, 60)
        latest = part(day, TRAINING_S - 60, TRAINING_S)
        topped = train(CONFIG, minute, start=model)
        chained = train(CONFIG, minute, start=chained)
        ways = {
            "Frozen": r2(model, day),
            "Adapting, with no labels": r2(model, day, adapt=True),
            "Topped up with 15 s": r2(train(CONFIG, part(day, 0, 15), start=model), day),
            "Topped up with 60 s": r2(topped, day),
            "The same, and adapting": r2(topped, day, adapt=True),
            "Topped up with the 60 s before the scoring": r2(train(CONFIG, latest, start=model), day),
            "Topped up with 60 s on every day so far": r2(chained, day),
            "A new model of 60 s": r2(train(CONFIG, minute), day),
            "A new model of 15 minutes": r2(train(CONFIG, part(day, 0, TRAINING_S)), day),
        }
        for name, pair in ways.items():
            scores.setdefault(name, []).append(pair)
    row("Day 0's model, median (range) of 7 days", "Position R²", "Velocity R²")
    for name, pairs in scores.items():
        row(name, *(f"{np.median(x):.3f} ({min(x):.2f} to {max(x):.2f})" for x in np.transpose(pairs)))


def taught(model, recording):
    """The decoded velocity while adaptation is told the true one, as in a hand block."""
    pipeline = model.pipeline()
    adapter, task = Adapter(CONFIG, model, pipeline), TaskView("pursuit", [0.0] * model.dims, 0.1, 0)
    rows = []
    for sample, velocity in zip(
        recording.read(0, recording.samples), truth_of(recording)["velocity"], strict=True
    ):
        rows.append(pipeline.push(sample[None])[0])
        hand = Motion(task.target, np.nan_to_num(velocity).tolist())
        status = "ok" if pipeline.warm else "fault"
        state = State(
            sample=pipeline.sample,
            status=status,
            mode="hand",
            cursor=hand,
            decoded=Decoded(),
            task=task,
            intent=hand,
        )
        adapter.learn(state, None)
    return np.array(rows)


def costs(model, test):
    """The velocity's r: frozen, adapting with no labels, and adapting to the true velocity."""
    samples, truth = test.read(0, test.samples), truth_of(test)["velocity"]
    known, columns = np.isfinite(truth).all(axis=1), slice(1 + model.dims, 1 + 2 * model.dims)
    runs = model.pipeline().push(samples), model.pipeline(adapt=True).push(samples), taught(model, test)
    return [float(correlations(rows[known, columns], truth[known]).mean()) for rows in runs]


def harm():
    day = read(DATA / "wrist-days" / "day-00.npz")
    sets = {"wrist-days, day 0": (part(day, 0, TRAINING_S), part(day, TRAINING_S, TRAINING_S + SCORED_S))}
    for name in ("hand42", "ecog-fingers"):
        sets[name] = tuple(read(DATA / name / f"{half}.npz") for half in ("train", "test"))
    row("Velocity r on the training day", "Frozen", "No labels", "Told the true velocity")
    for name, (training, test) in sets.items():
        row(name, *costs(train(CONFIG, training), test))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (days, harm)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from: {', '.join(parts)}.")
    if not DATA.is_dir():
        sys.exit("Set BCI_RT_DATA to the folder of public recordings.")
    for name in sys.argv[1:] or parts:
        parts[name]()
