"""The subject's view and the operator's console: clients of the wire, nothing more."""
