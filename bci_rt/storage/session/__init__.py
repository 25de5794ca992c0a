"""Recorded sessions: a folder with one XDF file, the settings, every model and the log."""

from bci_rt.storage.session.reader import Session, open_session
from bci_rt.storage.session.writer import SessionWriter

__all__ = ["Session", "SessionWriter", "open_session"]
