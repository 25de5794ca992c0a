"""Where the shipped presets and device profiles are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["configs", "hardware"]) -> Path:
    """The folder inside an installed wheel, or else beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_data" / folder
    return installed if installed.is_dir() else package.parent / folder
