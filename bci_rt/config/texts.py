"""The words on the subject's display."""

from typing import Annotated

from pydantic import Field

from bci_rt.config.base import Settings, Text

Line = Annotated[Text, Field(max_length=200)]


class TextSettings(Settings):
    """The `[texts]` table. What is unset stays English."""

    rest: Line | None = None
    """While there is no target."""
    hold: Line | None = None
    """In the centre, before a cue."""
    plan: Line | None = None
    """The target shows, but the reach must wait."""
    imagine: Line | None = None
    """While a class is cued."""
    feedback: Line | None = None
    """Just after a trial."""
    hand: Line | None = None
    """While the cursor is free in a `hand` block."""
    watch: Line | None = None
    """The same in a `watch` block."""
    assist: Line | None = None
    """The same in an `assist` block."""
    brain: Line | None = None
    """The same in a `brain` block."""
    ready: Line | None = None
    """The notice before the first block, and while filters settle. A notice's first line is its headline."""
    between: Line | None = None
    """The notice between blocks, during a fit or the operator's decision."""
    paused: Line | None = None
    """The notice during a pause."""
    stale: Line | None = None
    """The notice while no signal comes."""
    fault: Line | None = None
    """The notice while the signal is unusable."""
    ended: Line | None = None
    """The notice after the last block."""
    score: Line | None = None
    """The word before the block's score. Empty hides the score."""
    click: Line | None = None
    """The cue to click."""
    classes: dict[str, Line] | None = None
    """What to call each class, such as `{left = "links"}`."""
