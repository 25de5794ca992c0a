"""Which blocks a session's settings call for."""

from bci_rt.config.session import Block
from bci_rt.errors import shorten
from bci_rt.settings import Config

_BRAIN = Block(mode="brain")
_CALIBRATION = Block(mode="watch", seconds=60, name="calibration")


def blocks_of(config: Config, has_model: bool) -> tuple[Block, ...]:
    """The blocks that a session runs. One that is given a model tops it up, or starts under brain control."""
    if config.task.kind == "none":
        return (_BRAIN,)
    blocks = config.blocks or (Block(mode="hand"), _BRAIN)
    if not has_model:
        return blocks
    if not config.adapt.top_up_s:
        return blocks if blocks[0].mode == "brain" else (_BRAIN,)
    kept = [block for block in blocks if block.needs_model or not block.calibrates]
    if not any(block.needs_model for block in kept):
        kept.append(_BRAIN)
    return (calibration_of(config, has_model), *kept)


def calibration_of(config: Config, has_model: bool) -> Block:
    """The block with which a session calibrates again or tops up: the protocol's own, if it has one."""
    blocks = blocks_of(config, has_model=False)
    own = [block for block in blocks if block.calibrates and block.mode in ("hand", "watch")]
    block = own[0] if own else _CALIBRATION
    if has_model and config.adapt.top_up_s:
        return block.model_copy(update={"seconds": config.adapt.top_up_s, "name": "top-up"})
    return block


def dropped_blocks(config: Config) -> str | None:
    """A sentence on the protocol's blocks that do not run because a model is given."""
    kept = blocks_of(config, has_model=True)
    dropped = [block for block in config.blocks if not any(block is each for each in kept)]
    if not dropped or config.task.kind == "none":
        return None
    names = shorten(
        f"{block.title} ({block.seconds:g} s)" if block.seconds else block.title for block in dropped
    )
    if config.adapt.top_up_s:
        return f"The top-up takes the place of these blocks: {names}."
    return (
        f"With a model, one open-ended brain block runs in place of these: {names}. "
        "To keep a protocol, begin it with a brain block or give --top-up."
    )


def needs_hand(config: Config, has_model: bool) -> bool:
    """Whether any block of the session is driven by the controller."""
    return any(block.mode == "hand" for block in blocks_of(config, has_model))
