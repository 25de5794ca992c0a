"""Loading liblsl, which pylsl's wheels do not carry for every system."""

import platform
from importlib import import_module

from bci_rt.errors import BciError


def require_liblsl() -> None:
    """Raises BciError, with how to get the library, if pylsl cannot load it."""
    try:
        import_module("pylsl")
    except RuntimeError as error:
        reason = f" ({error.__context__})" if isinstance(error.__context__, OSError) else ""
        raise BciError(_explain(reason, platform.system(), platform.machine())) from None


def _explain(reason: str, system: str, machine: str) -> str:
    if reason:
        cause = f"liblsl is there, but cannot be loaded{reason}."
    else:
        cause = f"liblsl is missing: this pylsl came without one for {system} on {machine}."
    library = {"Windows": "lsl.dll", "Darwin": "liblsl.dylib"}.get(system, "liblsl.so")
    runtime = " It needs Microsoft's Visual C++ Redistributable." if system == "Windows" else ""
    return (
        f"{cause} Get liblsl 1.16 or later. Either run bci-rt with the Python of a conda environment, after "
        "`conda install -c conda-forge liblsl` there, or download or build it from "
        "https://github.com/sccn/liblsl. "
        f"Then set the environment variable PYLSL_LIB to the path of {library}.{runtime}"
    )
