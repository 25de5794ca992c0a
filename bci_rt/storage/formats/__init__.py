"""Readers of other programs' files. Each module has `load(path, settings) -> Contents`."""
