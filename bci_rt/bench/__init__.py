"""Measuring this machine: step time, live latency and fitness for an experiment."""
