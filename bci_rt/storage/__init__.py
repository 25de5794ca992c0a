"""Recordings on disk: sessions, importers and exporters."""
