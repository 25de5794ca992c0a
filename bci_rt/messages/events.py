"""Events: things that happen once, published under the topic `event` and recorded."""

from typing import Any, Literal

from msgspec import Struct, field

Level = Literal["info", "warning", "alarm"]


class Event(Struct, kw_only=True):
    """Something that happened at a sample. The manual's page on the protocol lists the kinds."""

    kind: str
    sample: int
    text: str
    """A sentence for the operator."""
    level: Level = "info"
    data: dict[str, Any] = field(default_factory=dict)


def in_brief(event: Event) -> str:
    """Its text, without the details of a model's fit."""
    if event.kind == "model" and "name" in event.data:
        return f"{event.data['name']} is in use."
    return event.text
