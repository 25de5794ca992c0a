"""Times as clocks, loggers and spreadsheets write them. Only their differences matter."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.config.units import seconds_per
from bci_rt.limits import MAX_RATE_HZ
from bci_rt.storage.formats.cells import number_of

_DAY_S = 86_400
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d?)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<millis>\d{1,3})(?!\d)|:(?P<micros>\d{4,9}))?(?![\d:])"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_FILE_NAME_TIME = re.compile(r"(\d{4}[-_.]\d\d[-_.]\d\d[ T_-])(\d\d)[-_.](\d\d)[-_.](\d\d)(?:[-_.](\d+))?")
_DATE = re.compile(r"\d{1,4}([-./])\w{1,3}\1\d{2,4}")
_DAYS = re.compile(r"(\d+)(?: days?,? ?|\.)")
_WITH_UNIT = re.compile(r"(?:PT)?([-+\d.,eE]+?) ?([a-zA-Z\u00b5\u03bc]+)")
_SINCE_AN_EPOCH = (
    (1e11, 1e13, 1e-3),
    (1e14, 1e16, 1e-6),
    (1e17, 7e17, 1e-7),
    (7e17, 1e19, 1e-9),
)
"""What a count from 1970 is in, by its size; in between lie the ticks that Windows counts from earlier."""
_LONGEST_TIME = 64
_LONGEST_WRAP_S = 600
"""The longest pause across which a clock is still seen to have started again."""
_STRETCHES = 16


def is_clock_time(cell: str) -> bool:
    """Whether a cell holds a time of day or a duration, with a date or without. `2:1` may name a channel."""
    if len(cell) > _LONGEST_TIME or re.fullmatch(r"\d+:\d", cell):
        return False
    return bool(_TIME_OF_DAY.search(cell) or _FILE_NAME_TIME.match(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


class Clock:
    """Reads a column of times, cell by cell, carrying on where the clock starts again."""

    def __init__(self, mark: str) -> None:
        self._mark = mark
        self.in_seconds = False
        """Whether the cells themselves say what they count."""
        self._date: str | None = None
        self._last_s = self._wrapped_s = 0.0

    def read(self, cell: str) -> float:
        """NaN for a blank, and ValueError for what is no time."""
        try:
            value = number_of(cell, self._mark)
        except ValueError:
            self.in_seconds = True
            value = self._seconds(cell[:_LONGEST_TIME].strip("'[] ").replace("\u202f", " "))
        if math.isinf(value):
            raise ValueError(cell)
        return value

    def _seconds(self, text: str) -> float:
        if (duration := _WITH_UNIT.fullmatch(text)) and (unit_s := seconds_per(duration[2])):
            return number_of(duration[1], self._mark) * unit_s
        if parts := _FILE_NAME_TIME.fullmatch(text):
            text = f"{parts[1]} {parts[2]}:{parts[3]}:{parts[4]}.{parts[5] or 0}"
        if not (time := _TIME_OF_DAY.search(text)):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        date = text[: time.start()] + text[time.end() :]
        if days := _DAYS.fullmatch(date):
            return int(days[1]) * _DAY_S + _time_of_day_s(time)
        # A spreadsheet shows a date with only hours and minutes, and a duration with minutes and seconds.
        if time["hours"] is None and not time["fraction"] and (date.strip() or time["half"]):
            return self._seconds(f"{text[: time.end('seconds')]}:00{text[time.end('seconds') :]}")
        return self._carried_on(_time_of_day_s(time), date, time["hours"] is not None)

    def _carried_on(self, time_s: float, date: str, has_hours: bool) -> float:
        """A date is never parsed, since 01/02 could be either: that it changes is enough."""
        back_s = self._last_s - time_s
        if self._date is not None and (date != self._date or not date):
            for period_s in (_DAY_S / 2, _DAY_S) if has_hours else (3600, _DAY_S):
                if abs(period_s - back_s) < _LONGEST_WRAP_S:
                    self._wrapped_s += period_s
                # A packet that was stamped just before midnight may follow one from just after.
                elif abs(period_s + back_s) < 1:
                    self._wrapped_s -= period_s
        self._date, self._last_s = date, time_s
        return time_s + self._wrapped_s


def _time_of_day_s(time: re.Match[str]) -> float:
    hours = int(time["hours"] or 0)
    if time["half"]:
        hours = hours % 12 + 12 * (time["half"][0] in "pP")
    if time["millis"]:
        fraction = int(time["millis"]) / 1000
    else:
        fraction = float(f"0.{time['fraction'] or time['micros'] or 0}")
    zone = (time["zone"] or "+0000").replace(":", "")
    ahead_s = int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:]))
    return 3600 * hours + 60 * int(time["minutes"]) + int(time["seconds"]) + fraction - ahead_s


def unit_of(times: Floats, rate_hz: float | None) -> float:
    """The seconds in one unit of times that do not state it: what fits a known rate, or else their size."""
    if len(times) < 2:
        return 1.0
    # Judged over long stretches, the step is not misled by samples that come in packets.
    marks = times[np.linspace(0, len(times) - 1, min(len(times), _STRETCHES + 1)).astype(int)]
    step = float(np.median(np.diff(marks))) * (len(marks) - 1) / (len(times) - 1)
    if step <= 0:
        return 1.0
    if rate_hz:
        for unit_s in (1.0, 1e-3, 1e-6, 1e-9, _DAY_S):
            if 0.5 < step * unit_s * rate_hz < 2:
                return 1 / rate_hz if (np.diff(times) == 1).all() else unit_s
        if np.median(np.diff(times)) == 1:
            return 1 / rate_hz
    for low, high, unit_s in _SINCE_AN_EPOCH:
        if low <= times[0] < high:
            return unit_s
    # Spreadsheets and MATLAB count days, and no amplifier is as fast as that would be in seconds.
    return _DAY_S if step * MAX_RATE_HZ < 1 else 1.0
