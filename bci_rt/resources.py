"""Where the shipped presets, device profiles and examples are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["configs", "examples", "hardware"]) -> Path:
    """The folder inside an installed wheel, or else beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_data" / folder
    return installed if installed.is_dir() else package.parent / folder
