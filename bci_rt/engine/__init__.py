"""Samples and commands in, states out. No clock, socket or thread lives here."""
