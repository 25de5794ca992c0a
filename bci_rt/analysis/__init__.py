"""Offline work on recordings: cross-validation, statistics and the report."""
