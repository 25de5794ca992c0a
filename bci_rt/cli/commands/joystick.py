"""`bci-rt joystick`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Json
from bci_rt.cli.output import print_json, print_table, say
from bci_rt.errors import InputError


def command(
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="A controller's number, or part of its name.")
    ] = None,
    indices: Annotated[
        list[int] | None,
        typer.Option(
            "--axis", metavar="N", help="The controller's axis to use for x. Repeat it for y, and so on."
        ),
    ] = None,
    stream: Annotated[str, typer.Option(metavar="NAME", help="The LSL stream's name.")] = "bci-rt-joystick",
    lab: Annotated[bool, typer.Option("--lab", help="Make the streams visible to other computers.")] = False,
    calibrating: Annotated[
        bool, typer.Option("--calibrate", help="First measure and save centre, range, sign and dead zone.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Only list the controllers.")] = False,
    as_json: Json = False,
) -> None:
    """Stream a joystick, gamepad or wheel over LSL. Its buttons become markers."""
    from contextlib import closing

    from bci_rt.cli.live import stop_on_signal
    from bci_rt.controllers.calibration import calibrate, load_axes, save_axes
    from bci_rt.controllers.joystick import Joystick
    from bci_rt.controllers.sdl import Gamepad, choose, plugged_in, sdl_session
    from bci_rt.lsl.scope import confine

    if as_json and not listing:
        raise InputError("Only the listing comes as JSON. Add --list, or leave out --json.")
    with sdl_session():
        if as_json:
            print_json({"controllers": plugged_in()})
            return
        if listing:
            rows = [(each.number, each.name, each.axes, each.buttons) for each in plugged_in()]
            if rows:
                print_table(("Device", "Name", "Axes", "Buttons"), rows)
            else:
                say("No controllers.")
            return
        chosen = choose(device)
        if calibrating:
            with closing(Gamepad(chosen.number)) as controller:
                say(f"Saved {save_axes(chosen, calibrate(controller, _ask, indices or ()))}")
        confine("lab" if lab else "machine")
        joystick = Joystick(chosen, load_axes(chosen, indices or ()), stream, say)
        with closing(joystick):
            joystick.run(stop_on_signal())


def _ask(request: str) -> None:
    try:
        input(f"{request}, and press Enter. ")
    except EOFError:
        raise InputError("Calibration needs someone at the keyboard. Run it in a terminal.") from None
