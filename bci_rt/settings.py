"""The root of all settings, and the part of them that a model carries with it."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field, SerializeAsAny

from bci_rt.config.base import Settings, one_of
from bci_rt.config.loading import TomlTable, merge, override, parse_override, read_layers, validate
from bci_rt.config.node import LslSettings, PublishSettings, RealtimeSettings, RecordSettings
from bci_rt.config.session import AdaptSettings, Block, ClickSettings, CursorSettings
from bci_rt.config.signal import Cleaning, FileSettings, HandSettings, SignalSettings
from bci_rt.config.sim import SimSettings
from bci_rt.config.texts import TextSettings
from bci_rt.decoders.base import Decoder
from bci_rt.features.base import Feature
from bci_rt.plugins import KINDS, find
from bci_rt.tasks.base import Task

DEFAULT_PRESET = "ecog-pursuit"

Features = Annotated[
    dict[str, Annotated[SerializeAsAny[Feature], one_of(partial(find, "features"))]], Field(min_length=1)
]
AnyDecoder = Annotated[SerializeAsAny[Decoder], one_of(partial(find, "decoder"))]
StepMs = Annotated[float, Field(gt=0, le=10_000)]


class Config(Settings):
    """Every setting of a session."""

    step_ms: StepMs = 10.0
    """The length of a step, which is the time between decoded outputs. It is rounded to a whole number of
    samples."""
    signal: SignalSettings = SignalSettings()
    hand: HandSettings = HandSettings()
    features: Features
    decoder: AnyDecoder
    task: Annotated[SerializeAsAny[Task], one_of(partial(find, "task"))]
    blocks: tuple[Block, ...] = ()
    cursor: CursorSettings = CursorSettings()
    click: ClickSettings = ClickSettings()
    adapt: AdaptSettings = AdaptSettings()
    texts: TextSettings = TextSettings()
    lsl: LslSettings = LslSettings()
    publish: PublishSettings = PublishSettings()
    record: RecordSettings = RecordSettings()
    realtime: RealtimeSettings = RealtimeSettings()
    file: FileSettings = FileSettings()
    sim: SimSettings = SimSettings()

    def changed(self, changes: Mapping[str, Any]) -> "Config":
        """With these settings, each named as `table.key`."""
        tables: dict[str, Any] = {}
        for name, value in changes.items():
            table, key = name.split(".")
            old = tables.get(table, getattr(self, table))
            tables[table] = validate(type(old), old.model_dump() | {key: value}, table)
        return self.model_copy(update=tables)

    def to_toml(self) -> str:
        """Every setting that has a value, as a file that loads to the same settings."""
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True))


def load_config(
    source: str | Path = DEFAULT_PRESET, overrides: Iterable[str] | Mapping[str, Any] = ()
) -> Config:
    """The settings of a preset or a TOML file.

    `overrides` are strings as `--set` takes them, or a mapping from dotted keys to values. A file that
    extends nothing takes the default preset's features, decoder and task where it has none of its own.
    """
    table: TomlTable = {}
    for layer in read_layers(source):
        table = merge(table, layer, find)
    if missing := [key for key in KINDS if key not in table]:
        default = read_layers(DEFAULT_PRESET)[-1]
        table |= {key: default[key] for key in missing}
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides)
    for key, value in pairs:
        table = merge(table, override(table, key, value), find)
    return validate(Config, table, str(source))


class Recipe(Settings):
    """The settings that a model carries: all that lies between a sample and a decoded value."""

    step_ms: StepMs
    signal: Cleaning
    features: Features
    decoder: AnyDecoder

    @classmethod
    def of(cls, config: Config) -> "Recipe":
        cleaning = Cleaning(**{name: getattr(config.signal, name) for name in Cleaning.model_fields})
        return cls(step_ms=config.step_ms, signal=cleaning, features=config.features, decoder=config.decoder)

    def cleaned(self, **changes: float) -> "Recipe":
        """With these of its `signal` settings changed."""
        return self.model_copy(update={"signal": self.signal.model_copy(update=changes)})

    def step(self, rate_hz: float) -> int:
        """The samples in a step: the whole number nearest to `step_ms`, and at least one."""
        return max(1, int(self.step_ms * rate_hz / 1000 + 0.5))
