"""Units as people and programs write them: in any letter case, with any prefix, spelt out or not."""

import re

_PREFIXES = {
    "": 0,
    **dict.fromkeys(("k", "kilo"), 3),
    **dict.fromkeys(("d", "deci"), -1),
    **dict.fromkeys(("c", "centi"), -2),
    **dict.fromkeys(("m", "milli", "mili"), -3),
    # The micro sign also comes as UTF-8 or Shift JIS read for Latin-1, or as the mark of a lost character.
    **dict.fromkeys(("u", "mu", "micro", "mikro", "\u03bc", "â\u03bc", "î¼", "\x83ê", "\ufffd", "?"), -6),
    **dict.fromkeys(("n", "nano"), -9),
    **dict.fromkeys(("p", "pico"), -12),
    **dict.fromkeys(("f", "femto"), -15),
}
"""Powers of ten. No signal is in megavolts, so `MV` is millivolts."""
_FACTOR = re.compile(r"(?:10\^(?P<power>-?\d{1,2})|(?P<factor>\d*\.?\d+(?:e-?\d{1,2})?))[*x×]?")
_LONGER_THAN_A_SECOND = {
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
}
_PER_SECOND = re.compile(r"(?: ?/ ?| per )s(?:ec|econd)?$|[ .*]s\^?-1$", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]([^()\[\]{}<>]{1,30})[)\]}>]")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[\s_/,]+)([^\s_/,]+(?:/s)?)")
_LONGEST_LABEL = 200


def _size(unit: str, names: str, power: int = 0) -> float | None:
    """How many times 10^`power` of the base unit this is, or None if it is none of the base's `names`."""
    text = re.sub(r"[\s_]", "", unit.strip().strip("()[]{}<>")).casefold()
    factor = 1.0
    if number := _FACTOR.match(text):
        factor = float(number["factor"] or f"1e{number['power']}")
        text = text[number.end() :]
    for prefix, own in _PREFIXES.items():
        if factor and text.startswith(prefix) and re.fullmatch(f"-?(?:{names})", text[len(prefix) :]):
            return factor * float(f"1e{own - power}")
    return None


def microvolts_per(unit: str) -> float | None:
    """How many microvolts one of `unit` is, or None if it is no voltage."""
    return _size(unit, "v|volts?", -6)


def seconds_per(unit: str) -> float | None:
    """How many seconds one of `unit` is, or None if it is no time."""
    text = unit.strip(" ()[]").lower()
    text = f"{text[:-1]}seconds" if text in ("millis", "micros", "nanos") else text
    return _LONGER_THAN_A_SECOND.get(text) or _size(text, "s|secs?|seconds?")


def metres_per(unit: str) -> float | None:
    """How many metres one of `unit` is, or for a speed how many a second; None for anything else."""
    return _size(_PER_SECOND.sub("", unit.strip(" ()[]")), "m|met(?:er|re)s?")


def split_unit(label: str) -> tuple[str, str]:
    """A label's name and unit, as in `C3 (mV)`, `pos_x [cm]`, `C3_uV` or `time/ms`. The unit may be empty."""
    if len(label) > _LONGEST_LABEL:
        return label, ""
    if (match := _BRACKETED.fullmatch(label.strip().translate(_WIDE_BRACKETS))) and match[1]:
        return match[1], match[2].strip()
    match = _SUFFIXED.fullmatch(label.strip())
    # Without brackets, much that could be a unit is part of a name, as in `finger_V`, `grid_2v` or `ch_pv`.
    if match and re.fullmatch(r"[mun\u00b5\u03bc]v|\w*volts?|[cm]m(/s)?|m/s", match[2], re.IGNORECASE):
        return match[1], match[2]
    return label, ""
