"""Commands: what an operator or a game asks of the node, and the answer that each gets."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from bci_rt.limits import MAX_AXES
from bci_rt.messages.state import Mode

Coordinates = Annotated[list[Annotated[float, Meta(ge=-1, le=1)]], Meta(min_length=1, max_length=MAX_AXES)]
Channel = Annotated[str, Meta(max_length=256)] | Annotated[int, Meta(ge=0, le=2**31)]
"""A name, or a position counted from 0."""
BlockNumber = Annotated[int, Meta(ge=1, le=2**31)]
"""Counted from 1, as the operator sees it."""
Seconds = Annotated[float, Meta(gt=0, le=10**7)]

WOULD_END = "This is the last block, so `next` would end the session."
"""The refusal of a `next` that may not end it."""


class _Command(Struct, tag_field="cmd", forbid_unknown_fields=True):
    pass


class GetStatus(_Command, tag="status"):
    """Describe the session as it stands."""


class Pause(_Command, tag="pause"):
    """Hold the cursor, the task and the block's clock. Recording goes on."""


class Resume(_Command, tag="resume"):
    """Carry on after a pause."""


class Start(_Command, tag="start"):
    """Go on from the signal check or another wait; during a fit, with the model in use."""


class NextBlock(_Command, tag="next", omit_defaults=True):
    """End this block and start the next. Without `may_end` it is refused if that would end the session."""

    may_end: bool = True


class Discard(_Command, tag="discard"):
    """Leave a block out of every fit and score; by default the newest that was no rest."""

    block: BlockNumber | None = None


class Repeat(_Command, tag="repeat"):
    """Run a block again now, and keep its first try."""

    block: BlockNumber | None = None


class Redo(_Command, tag="redo"):
    """Discard a block, and run it again now."""

    block: BlockNumber | None = None


class AddBlock(_Command, tag="add"):
    """Add a block after this one."""

    mode: Mode
    seconds: Seconds | None = None


class Extend(_Command, tag="extend"):
    """Make this block longer."""

    seconds: Seconds = 30.0


class Calibrate(_Command, tag="calibrate"):
    """Calibrate now, and fit. That tops up a model that was given or loaded.

    With `afresh`, a new model is fitted, and the session's calibration so far is discarded.
    """

    seconds: Seconds | None = None
    afresh: bool = False


class Accept(_Command, tag="accept"):
    """Use the fitted model that is waiting."""


class Reject(_Command, tag="reject"):
    """Do without the fitted model that is waiting."""


class Train(_Command, tag="train"):
    """Fit a model to the calibration data so far, and install it if it beats chance."""


class LoadModel(_Command, tag="load"):
    """Install a model from a file on the node's computer."""

    path: Annotated[str, Meta(min_length=1, max_length=4096)]


class Revert(_Command, tag="revert"):
    """Go back to the model that was in use before this one."""


class SetGain(_Command, tag="gain"):
    """Scale the cursor's decoded velocity."""

    value: Annotated[float, Meta(ge=0, le=100)]


class SetSmoothing(_Command, tag="smoothing"):
    """Set the seconds in which the cursor follows the decoder; null for the model's own."""

    value: Annotated[float, Meta(ge=0, le=10)] | None


class SetAssist(_Command, tag="assist"):
    """Set the computer's share of the cursor's movement for the rest of this block."""

    value: Annotated[float, Meta(ge=0, le=1)]


class SetGate(_Command, tag="gate"):
    """Stop the cursor while the decoded speed is under this share of the typical speed; 0 turns it off."""

    value: Annotated[float, Meta(ge=0, le=10)]


class Exclude(_Command, tag="exclude"):
    """Leave a channel out of the reference and the decoder, or take it back in."""

    channel: Channel
    excluded: bool = True


class Inspect(_Command, tag="inspect"):
    """Send this channel under the topic `trace`."""

    channel: Channel


class Acknowledge(_Command, tag="acknowledge"):
    """Mark as seen the alarms that contain this text, or all of them, until they change."""

    text: Annotated[str, Meta(max_length=4096)] = ""


class Recentre(_Command, tag="recentre"):
    """Put the cursor in the middle of the workspace."""


class Adapt(_Command, tag="adapt"):
    """Turn adaptation on or off."""

    enabled: bool


class Save(_Command, tag="save"):
    """Save the model as it has adapted so far, in the session's folder."""


class Select(_Command, tag="select"):
    """Tell the node that the subject has selected something, by default where the cursor is."""

    pos: Coordinates | None = None


class Note(_Command, tag="note"):
    """Write a line of text into the recording."""

    text: Annotated[str, Meta(min_length=1, max_length=4096)]


class SetTarget(_Command, tag="target"):
    """Tell the node where an outside game's target is; null while the subject is to rest."""

    pos: Coordinates | None
    radius: Annotated[float, Meta(gt=0, le=2)] = 0.15
    label: Annotated[str, Meta(max_length=256)] | None = None
    score: Annotated[int, Meta(ge=-(2**31), le=2**31)] | None = None


class Stop(_Command, tag="stop"):
    """End the session and close the recording."""


Command = (
    GetStatus
    | Pause
    | Resume
    | Start
    | NextBlock
    | Discard
    | Repeat
    | Redo
    | AddBlock
    | Extend
    | Calibrate
    | Accept
    | Reject
    | Train
    | LoadModel
    | Revert
    | SetGain
    | SetSmoothing
    | SetAssist
    | SetGate
    | Exclude
    | Inspect
    | Acknowledge
    | Recentre
    | Adapt
    | Save
    | Select
    | Note
    | SetTarget
    | Stop
)


class Reply(Struct):
    """The answer to a command."""

    ok: bool
    message: str
    """What was done, or why not and what to do instead."""
    data: dict[str, Any] | None = None
