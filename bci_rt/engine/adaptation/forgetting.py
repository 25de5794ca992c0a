"""Half-lives, which count only the time that is learnt from."""

_FEWEST_STEPS = 10


def rate_of(half_life_s: float, step_s: float) -> float:
    """The share that a running mean gives to each new step; 0 for a half-life of 0, which means off."""
    return 1 - float(0.5 ** min(step_s / half_life_s, 1 / _FEWEST_STEPS)) if half_life_s else 0.0
