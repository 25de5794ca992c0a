"""Keeping a model in step with a signal that drifts. docs/adaptation.md explains the method."""

from bci_rt.engine.adaptation.adapter import Adapter

__all__ = ["Adapter"]
