"""Describing every stream that can be seen."""

from typing import Any

from bci_rt.config.profiles import suggest_profile
from bci_rt.errors import InputError
from bci_rt.lsl import discovery
from bci_rt.lsl.inlet import GONE, Inlet

_ROLES = {"signal": discovery.is_signal, "hand": discovery.is_hand, "markers": discovery.is_markers}
_FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")


def survey() -> list[dict[str, Any]]:
    return [_describe(info) for info in discovery.look(2 * discovery.LOOK_S)]


def _describe(info: discovery.Info) -> dict[str, Any]:
    try:
        header = Inlet(info).header
    except (*GONE, InputError):  # It answers a search but takes no connection, as behind a firewall.
        header = None
    profile = suggest_profile(header) if header else None
    return {
        "name": info.name(),
        "type": info.type(),
        "channels": info.channel_count(),
        "rate": info.nominal_srate(),
        "format": _FORMATS[info.channel_format()],
        "source_id": info.source_id(),
        "host": info.hostname(),
        "role": profile.role
        if profile
        else next((role for role, fits in _ROLES.items() if fits(info)), None),
        "profile": profile.name if profile else None,
        "labels": header.names if header else None,
    }
