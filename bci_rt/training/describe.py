"""What a model is, for `info`."""

from collections.abc import Iterator
from typing import Any

from bci_rt.errors import shorten
from bci_rt.model.channels import QUALITIES, decoded_columns
from bci_rt.model.model import Model
from bci_rt.training.verdict import judge


def left_out_of(model: Model) -> dict[str, str]:
    """The channels that it does not use, each with the reason."""
    verdicts = zip(decoded_columns(model.layout), model.channel_stats.verdicts.tolist(), strict=True)
    return {model.layout.labels[column]: QUALITIES[verdict] for column, verdict in verdicts if verdict}


def describe_model(model: Model) -> dict[str, Any]:
    recipe = model.recipe
    layout = model.layout
    return {
        "channels": [layout.labels[column] for column in decoded_columns(layout)],
        "rate_hz": layout.rate_hz,
        "step_ms": 1000 * recipe.step(layout.rate_hz) / layout.rate_hz,
        "left_out": left_out_of(model),
        "features": {name: feature.kind for name, feature in recipe.features.items()},
        "decoder": recipe.decoder.kind,
        "columns": recipe.decoder.columns(model.dims),
        "axes": model.axes,
        "classes": model.classes,
        "steering_tuned": model.steering is not None,
        "clicks": bool(model.click and model.click.reliable),
        "verdict": judge(model),
        "scores": model.scores,
        "above_chance": model.above_chance,
        "summary": model.summary,
        "history": model.history or (model.summary,),
        "settings": recipe.model_dump(mode="json"),
    }


def model_lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The same in words, as (heading, text)."""
    channels = facts["channels"]
    yield "signal", f"{len(channels)} channels at {facts['rate_hz']:g} Hz: {shorten(channels, 8)}"
    yield "left out", shorten(f"{name} ({why})" for name, why in facts["left_out"].items()) or "nothing"
    features = shorten(f"{name} ({kind})" for name, kind in facts["features"].items())
    yield "features", f"{features}, every {facts['step_ms']:.3g} ms"
    axes = f" (axes {shorten(facts['axes'])})" if facts["axes"] else ""
    yield "decoder", f"{facts['decoder']}, giving {shorten(facts['classes'] or facts['columns'])}{axes}"
    if not facts["classes"]:
        yield "steering", "tuned" if facts["steering_tuned"] else "not tuned"
        yield "clicks", "decoded" if facts["clicks"] else "none"
    yield "verdict", facts["verdict"].text
    for at, line in enumerate(facts["history"]):
        yield "then" if at else "trained", line
