"""The whole benchmark: a real node that records, beside a bare relay."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bci_rt import plugins
from bci_rt.arrays import Floats
from bci_rt.bench.lanes import Lane, connected, feed
from bci_rt.bench.steps import percentiles, time_steps
from bci_rt.bench.workload import Workload
from bci_rt.node import children
from bci_rt.storage.models import save_model
from bci_rt.wire.client import Client

_BRAIN_THROUGHOUT = {"blocks": '[{mode = "brain"}]'}


@contextmanager
def node_lane(
    workload: Workload, overrides: Mapping[str, object] = {}, record: bool = True
) -> Iterator[Lane]:
    """`bci-rt run` with the workload's model. Its recording goes when the context ends."""
    with tempfile.TemporaryDirectory(prefix="bci-rt-bench-") as scratch:
        folder = Path(scratch)
        save_model(workload.model, folder / "model.npz")
        plain = workload.config.model_copy(update={"signal": type(workload.config.signal)()})
        (folder / "settings.toml").write_text(plain.to_toml(), encoding="utf-8")

        def start(lane: Lane) -> children.Child:
            own = {"signal.stream": lane.stream, "publish.port": lane.port, "lsl.scope": "machine"}
            changes = {**_BRAIN_THROUGHOUT, **own, **overrides}
            settings = [f"--set={key}={value}" for key, value in changes.items()]
            files = folder / "settings.toml", "--model", folder / "model.npz"
            recording = ("--record", folder) if record else ("--no-record",)
            return children.spawn(
                children.__name__, "run", *files, *recording, *settings, *plugins.arguments(), quiet=True
            )

        yield Lane("node", start)


def relay_lane(workload: Workload) -> Lane:
    return Lane(
        "relay", lambda lane: children.spawn("bci_rt.bench.relay", lane.stream, lane.port, workload.step)
    )


def measure(workload: Workload, seconds: float) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The metrics, in milliseconds, and every step's latency in seconds for the node and the relay."""
    steps = time_steps(workload)
    relay = relay_lane(workload)
    with node_lane(workload) as node, connected([node, relay], workload) as outlets:
        feed([node, relay], outlets, workload, seconds)
        with Client(port=node.port) as client:
            health = client.send("status").data or {}
    sent, heard, missing = node.timings()
    _, floor, _ = relay.timings()
    latency = percentiles(heard)
    budget_ms = workload.config.realtime.budget_ms

    features_ms = 1000 * float(np.median(steps["features"]))
    whole_ms = 1000 * float(np.median(steps["whole"]))
    transport_ms = max(0.0, 1000 * float(np.median(sent)) - health["latency"]["p50_ms"])
    pipeline = workload.model.pipeline()
    metrics = {
        "channels": len(pipeline.channels),
        "rate_hz": workload.rate_hz,
        "step_ms": 1000 * pipeline.step_s,
        "steps": len(heard) + missing,
        "compute_ms": percentiles(steps["whole"]),
        "latency_ms": latency,
        "floor_ms": percentiles(floor),
        "split_ms": {
            "transport": transport_ms,
            "features": min(features_ms, whole_ms),
            "decoder": max(0.0, whole_ms - features_ms),
            "publishing": max(0.0, latency["p50"] - transport_ms - whole_ms),
        },
        "group_delay_ms": {name: 1000 * delay_s for name, delay_s in pipeline.delays_s.items()},
        "budget_ms": budget_ms,
        "deadline_misses": int((1000 * heard > budget_ms).sum()) + missing,
        "lost_samples": health["lost_samples"],
        "within_budget": latency["p99"] <= budget_ms and not missing,
    }
    return metrics, {"bci-rt": heard, "bare relay": floor}
