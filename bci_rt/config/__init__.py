"""Typed settings, and reading them as people type them."""
