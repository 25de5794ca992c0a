"""`bci-rt config`."""

from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.cli.output import print_json


def command(
    config: ConfigName, plugins: Plugins = None, overrides: Overrides = None, as_json: Json = False
) -> None:
    """Print every setting of a preset or TOML file."""
    from bci_rt.settings import load_config

    settings = load_config(config, overrides or ())
    if as_json:
        print_json(settings.model_dump(mode="json"))
    else:
        print(settings.to_toml(), end="")
