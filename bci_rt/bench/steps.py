"""The time that a step takes in this process, with no sockets."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from time import perf_counter

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.bench.workload import Workload
from bci_rt.model.pipeline import Pipeline

_TURN = 50
"""How many blocks each contender gets in a row."""


def in_turns(
    contenders: Mapping[str, Callable[[Array], object]], blocks: Iterable[Array]
) -> dict[str, Floats]:
    """The seconds that each takes for each block. They take turns, so a change of load strikes all alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    source = iter(blocks)
    while turn := list(islice(source, _TURN)):
        for name, push in contenders.items():
            for block in turn:
                started = perf_counter()
                push(block)
                times[name].append(perf_counter() - started)
    return {name: np.array(seconds) for name, seconds in times.items()}


def time_steps(workload: Workload, count: int = 1000) -> dict[str, Floats]:
    """Seconds for each step of the `whole` pipeline, and of its `features` alone, once both are warm."""
    model = workload.model
    whole = model.pipeline()
    features = Pipeline(model.recipe, model.channel_stats, model.layout)
    blocks = islice(workload.blocks(workload.step), 2 * count)
    times = in_turns({"whole": whole.push, "features": features.push}, blocks)
    return {name: seconds[count:] for name, seconds in times.items()}


def percentiles(seconds: Floats) -> dict[str, float]:
    """The median and the tail of these times, in milliseconds."""
    values = np.percentile(seconds * 1000, [50, 99, 99.9, 100]).tolist()
    return dict(zip(("p50", "p99", "p99.9", "worst"), values, strict=True))
