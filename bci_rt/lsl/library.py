"""Loading liblsl, which pylsl's wheels do not carry for every system."""

import platform
from importlib import import_module

from bci_rt.errors import BciError


def require_liblsl() -> None:
    """Raises BciError, with how to get the library, if pylsl cannot load it."""
    try:
        import_module("pylsl")
    except RuntimeError as error:
        raise BciError(_explain(str(error), platform.system(), platform.machine())) from None


def _explain(complaint: str, system: str, machine: str) -> str:
    if "could not be loaded" in complaint:
        cause = complaint.strip().splitlines()[0].strip()
    else:
        cause = f"liblsl is missing: this pylsl came without one for {system} on {machine}."
    library = {"Windows": "lsl.dll", "Darwin": "liblsl.dylib"}.get(system, "liblsl.so")
    runtime = " It needs Microsoft's Visual C++ Redistributable." if system == "Windows" else ""
    return (
        f"{cause} Get liblsl 1.16 or later with `conda install -c conda-forge liblsl`, or download or "
        "build it from https://github.com/sccn/liblsl. "
        f"Then set the environment variable PYLSL_LIB to the path of {library}.{runtime}"
    )
