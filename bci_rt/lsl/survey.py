"""Describing every stream that can be seen."""

from typing import Any

from bci_rt.config.devices import read_amplifier
from bci_rt.config.header import Header
from bci_rt.config.profiles import Profile, suggest_profile
from bci_rt.config.signal import SignalSettings
from bci_rt.errors import InputError
from bci_rt.lsl import discovery
from bci_rt.lsl.inlet import GONE, Inlet
from bci_rt.model.channels import decoded_columns

_ROLES = {
    "signal": lambda info: discovery.is_signal(info) or discovery.is_spike_events(info),
    "hand": discovery.is_hand,
    "markers": discovery.is_markers,
}
_FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")


def survey() -> list[dict[str, Any]]:
    seen = discovery.look(2 * discovery.LOOK_S)
    return [_describe(info, seen) for info in seen]


def _describe(info: discovery.Info, seen: list[discovery.Info]) -> dict[str, Any]:
    try:
        header = Inlet(info).header
    except (*GONE, InputError):  # It answers a search but takes no connection, as behind a firewall.
        header = None
    profile = suggest_profile(header) if header else None
    role = profile.role if profile else next((role for role, fits in _ROLES.items() if fits(info)), None)
    choose = discovery.unique_name(info, seen)
    return {
        "name": info.name(),
        "type": info.type(),
        "channels": info.channel_count(),
        "rate": info.nominal_srate(),
        "format": _FORMATS[info.channel_format()],
        "source_id": info.source_id(),
        "host": info.hostname(),
        "role": role,
        "profile": profile.name if profile else None,
        "labels": header.names if header else None,
        "choose": choose,
        "problem": _problem(header, role, profile, choose),
    }


def _problem(
    header: Header | None, role: str | None, profile: Profile | None, choose: str | None
) -> str | None:
    """Why a session could not use the stream."""
    if header is None:
        return "It does not accept a connection. Check the firewall of its computer."
    if choose is None:
        return "Another stream looks exactly the same. Stop or rename one of them."
    if role == "signal" and header.rate_hz:
        try:
            settings = SignalSettings(profile=profile.name if profile else None)
            decoded_columns(read_amplifier(header, settings).layout)
        except InputError as error:
            return str(error)
    return None
