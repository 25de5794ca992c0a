"""Keeping time with LSL's clock."""

import time

from pylsl import local_clock


def sleep_until(deadline: float) -> None:
    if (left_s := deadline - local_clock()) > 0:
        time.sleep(left_s)
