"""Keeping LSL's discovery on this computer."""

import os
from typing import Literal

import pylsl

# liblsl falls back to its defaults, which broadcast, on any slip of syntax: no indents, no `#` comments.
THIS_MACHINE = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


def confine(scope: Literal["machine", "lab"] = "machine") -> None:
    """Call before any other use of LSL: liblsl reads its settings once, at first use.

    `lab` leaves liblsl's own settings in charge, and a user's LSLAPICFG always wins.
    """
    if scope == "machine" and not os.environ.get("LSLAPICFG"):
        pylsl.set_config_content(THIS_MACHINE)
