"""Every kind of feature, decoder and task: built in, installed, or in a file that the user has named.

Settings, models and sessions name only a kind. Nothing in them can make code load.
"""

import hashlib
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any, TypeVar

from bci_rt.config.base import Settings
from bci_rt.decoders import DECODERS
from bci_rt.decoders.base import Decoder
from bci_rt.dsp.supervisor import explain
from bci_rt.errors import InputError, PluginError, suggest
from bci_rt.features import FEATURES
from bci_rt.features.base import Feature
from bci_rt.tasks import TASKS
from bci_rt.tasks.base import Task

K = TypeVar("K", bound=Settings)

ENTRY_POINTS = "bci_rt.plugins"
KINDS: dict[str, dict[str, Any]] = {"features": FEATURES, "decoder": DECODERS, "task": TASKS}
"""By the table of the settings in which they are named."""
FILES: list[Path] = []
"""Those that have been loaded, which every process that this one starts must load too."""
_BASES = {"features": Feature, "decoder": Decoder, "task": Task}


def register(cls: type[K]) -> type[K]:
    """Make a Feature, Decoder or Task known by the default of its `kind`. For use as a decorator."""
    tables = [name for name, base in _BASES.items() if isinstance(cls, type) and issubclass(cls, base)]
    if not tables:
        raise PluginError(f"{cls!r} cannot be registered. Derive it from Feature, Decoder or Task.")
    table = tables[0]
    kind = cls.model_fields["kind"].default
    if not (isinstance(kind, str) and re.fullmatch(r"[a-z0-9][a-z0-9_.-]*", kind)):
        raise PluginError(f'{cls.__name__} needs a name in lower case, such as `kind: str = "mine"`.')
    if cls.__abstractmethods__:
        raise PluginError(f"{cls.__name__} lacks the method `{min(cls.__abstractmethods__)}`. Add it.")
    known = KINDS[table].get(kind, cls)
    # A notebook's cell may run again.
    if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
        raise PluginError(f"The kind {kind!r} is taken, by {known.__name__}. Give {cls.__name__} another.")
    KINDS[table][kind] = cls
    return cls


def load_files(paths: Iterable[str | Path]) -> None:
    """Run each file once, so that it registers its kinds."""
    for given in paths:
        path = Path(given).expanduser().resolve()
        if path in FILES:
            continue
        if not path.is_file():
            raise InputError(f"There is no plugin file {given}. Check the path.")
        before = sum(map(len, KINDS.values()))
        try:
            _run(path)
        except (Exception, SystemExit) as error:
            raise PluginError(f"The plugin {given} cannot be loaded: {explain(error)}") from error
        if sum(map(len, KINDS.values())) == before:
            raise PluginError(f"The plugin {given} adds no kind. Put @bci_rt.register above its class.")
        FILES.append(path)


def _run(path: Path) -> None:
    # The same in every process, so that workers can unpickle its classes.
    name = f"bci_rt_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    loader = SourceFileLoader(name, str(path))
    spec = spec_from_loader(name, loader)
    assert spec is not None
    sys.modules[name] = module_from_spec(spec)
    loader.exec_module(sys.modules[name])


def arguments() -> list[object]:
    """What makes another `bci-rt` command load the same files."""
    return [word for path in FILES for word in ("--plugin", path)]


def find(table: str, kind: str) -> type[Settings]:
    """The class of a kind. Installed plugins load only when one is asked for that is not yet known."""
    if not kind:
        raise InputError(f"needs a `kind`. {suggest(kind, KINDS[table])}")
    problems = [] if kind in KINDS[table] else _load_installed()
    if kind in KINDS[table]:
        found: type[Settings] = KINDS[table][kind]
        return found
    remedy = "If it is a plugin's, install that or give --plugin FILE."
    raise InputError(" ".join([f"has no kind {kind!r}.", suggest(kind, KINDS[table]), remedy, *problems]))


@cache
def _load_installed() -> list[str]:
    """Returns a sentence for each that is broken."""
    problems = []
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            if isinstance(loaded, type):
                register(loaded)
        except (Exception, SystemExit) as error:
            problems.append(f"The installed plugin {entry.name!r} cannot be loaded: {explain(error)}")
    return problems
