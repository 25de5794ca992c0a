"""The words on the subject's display."""

from typing import Annotated

from pydantic import Field

from bci_rt.config.base import Settings, Text

Line = Annotated[Text, Field(max_length=200)]


class TextSettings(Settings):
    """The words on the subject's display, to reword or translate them. Any that is unset stays English. A
    notice covers the task, and its first line is its headline."""

    rest: Line | None = None
    """The instruction while there is no target."""
    hold: Line | None = None
    """The instruction to wait in the centre, before a cue."""
    plan: Line | None = None
    """The instruction while the target shows but the reach must wait."""
    imagine: Line | None = None
    """The instruction while a class is cued."""
    feedback: Line | None = None
    """The text just after a trial."""
    hand: Line | None = None
    """The instruction to move, in a `hand` block."""
    watch: Line | None = None
    """The instruction in a `watch` block."""
    assist: Line | None = None
    """The instruction to move, in an `assist` block."""
    brain: Line | None = None
    """The instruction to move, in a `brain` block."""
    ready: Line | None = None
    """The notice before the first block, and while filters settle."""
    between: Line | None = None
    """The notice between blocks, while a model is fitted or the operator decides."""
    paused: Line | None = None
    """The notice during a pause."""
    stale: Line | None = None
    """The notice while no signal comes."""
    fault: Line | None = None
    """The notice while the signal is unusable."""
    ended: Line | None = None
    """The notice after the last block."""
    score: Line | None = None
    """The word before the block's score. An empty text hides the score."""
    click: Line | None = None
    """The cue to click."""
    classes: dict[str, Line] | None = None
    """What to call each class, such as `{left = "links"}`."""
