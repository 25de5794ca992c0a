"""Compiled kernels and filter design."""
