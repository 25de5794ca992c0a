"""`bci-rt doctor`."""

from pathlib import Path

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.cli.output import print_json
from bci_rt.errors import BciError

_STATE_BYTES = 700
_VALUE_BYTES = 4
_TIMESTAMP_BYTES = 9
"""What a recording takes for each step, each value and each sample."""


def command(
    config: ConfigName = "ecog-pursuit",
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Check this computer's LSL, screen, timing and disk. It says what to change."""
    from bci_rt.bench import checks
    from bci_rt.settings import load_config

    warn_of_ignored("doctor", overrides)
    settings = load_config(config, overrides or ())
    sample_bytes = _VALUE_BYTES * settings.sim.channels + _TIMESTAMP_BYTES
    bytes_per_s = settings.sim.rate_hz * sample_bytes + _STATE_BYTES * 1000 / settings.step_ms
    results = [
        checks.check_lsl(settings.lsl.scope),
        checks.check_screen(),
        checks.check_timer(settings.realtime.budget_ms),
        checks.check_priority(settings.realtime.priority),
        checks.check_disk(Path(settings.record.folder).expanduser(), bytes_per_s),
    ]
    failed = [check.name for check in results if check.verdict == "failed"]
    if as_json:
        print_json({"ok": not failed, "checks": results})
    else:
        for check in results:
            print(f"{check.verdict:8}{check.name:14}{check.found}")
            if check.remedy:
                print(f"{'':22}{check.remedy}")
    if failed:
        raise BciError(f"This computer is not ready ({', '.join(failed)}). Follow the advice given.")
