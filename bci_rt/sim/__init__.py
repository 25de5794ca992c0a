"""Simulated subject, cortex and amplifiers."""
