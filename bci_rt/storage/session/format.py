"""The names and records that make up a session on disk."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

SESSION_VERSION = 2
"""The newest that can be read."""
PLAIN_VERSION = 1
JOINED_VERSION = 2
"""Written only where several amplifiers are joined, since a reader of version 1 would misread that."""

XDF_FILE = "session.xdf"
SETTINGS_FILE = "settings.toml"
SUMMARY_FILE = "summary.json"
LOG_FILE = "session.log"
MODELS_FOLDER = "models"

ABOUT_PATH = "bci_rt"
"""In the file header: an `About`, as JSON."""
LAYOUT_KEY = "bci_rt/layout"
"""In the neural stream's description: its `Layout`, as JSON."""
SOURCE_KEY = "bci_rt/source"
"""In the description of each stream that the signal was made from: its place among them, from 0."""
JOINED_KEY = "bci_rt/joined"
"""Marks a signal whose samples are not stored again. Each of its rows holds one sample number a source."""
PART_KEY = "bci_rt/part"
"""In the description of each stream that the session itself produced: which `OwnStream` it is."""

OwnStream = Literal["journal", "checksums", "states", "events"]


class Version(Struct):
    """The one field that every format will have."""

    version: int


class About(Version):
    """What made a session."""

    seed: int
    started: datetime
    versions: dict[str, str]


class Checksum(Struct):
    """The CRC-32 of one chunk of raw samples with their timestamps, as stored."""

    stream: int
    start: int
    stop: int
    crc32: int
