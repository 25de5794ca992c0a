"""What a fit came to, for an operator who has seconds to decide."""

from typing import Literal

from msgspec import Struct

Grade = Literal["good", "fair", "weak", "chance", "unscored"]


class Verdict(Struct, frozen=True):
    """A model's score beside chance, and beside the model in use on the same data."""

    grade: Grade
    text: str
    """All of it, in plain sentences."""
    measure: str = ""
    """What `score` and `chance` measure: `accuracy`, or the mean r of a variable, such as `velocity r`."""
    score: float | None = None
    """On data that the fit had not seen."""
    chance: float | None = None
    change: Literal["better", "same", "worse"] | None = None
    """Against the model in use, where the two could be compared."""
    warned: bool = False
    """Whether the text warns of something that the score does not show."""

    @property
    def sound(self) -> bool:
        """Whether there is no reason to hesitate."""
        return self.grade == "good" and self.change != "worse" and not self.warned
