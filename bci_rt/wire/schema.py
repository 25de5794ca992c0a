"""The wire's JSON Schema, made from the message types.

`python -m bci_rt.wire.schema > docs/protocol.schema.json` brings the published copy up to date.
"""

import json
from typing import Any

import msgspec

from bci_rt.messages.commands import Command, Reply
from bci_rt.messages.state import WIRE_VERSION, State
from bci_rt.wire.frames import TOPICS


def wire_schema() -> dict[str, Any]:
    """A schema for the state, with every other message among its `$defs`."""
    (state, command, *_), definitions = msgspec.json.schema_components(
        [State, Command, Reply, *TOPICS.values()]
    )
    for definition in definitions.values():
        # The node writes out every field, defaults too. Only in a command may one be left out.
        if "cmd" not in definition["properties"]:
            definition["required"] = list(definition["properties"])
    definitions["State"]["properties"]["v"] = {"const": WIRE_VERSION}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"bci-rt wire, version {WIRE_VERSION}",
        **state,
        "$defs": {**definitions, "Command": {"anyOf": command["anyOf"]}},
    }


if __name__ == "__main__":
    print(json.dumps(wire_schema(), indent=1))
