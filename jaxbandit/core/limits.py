"""The limits on input, each checked before anything of that size is made."""

from typing import NamedTuple

from jaxbandit.errors import InputError


class Limit(NamedTuple):
    most: float
    remedy: str

    def check(self, subject: str, value: float) -> None:
        """Refuse `value`, of which `subject` is the start of a sentence, if it is too large."""
        if value > self.most:
            raise InputError(
                f"{subject} is {_number(value)}, and the limit is {_number(self.most)}. "
                f"{self.remedy}."
            )


def _number(value: float) -> str:
    if value >= 1e300:
        return "over 1e+300"
    return f"{value:,.0f}" if value < 1e16 else f"{value:.3g}"


SETTINGS = Limit(200_000, "Use fewer values, or several experiments")
RANGES = Limit(250_000, "An experiment has at most 200,000 settings, so use fewer values")
LISTED = Limit(10**7, "Give a NumPy array, or fewer numbers")
SWITCHES = Limit(10**6, "Use fewer, or theta_drift")
RUNS = Limit(10**8, "Use fewer replications, or several experiments with different seeds")
ROUNDS = Limit(2**30, "Use a smaller one")
SIZE = Limit(2**31 - 1, "Use a smaller problem")
SCALE = Limit(1e50, "Choose units in which it is nearer to 1")
HISTORY = Limit(
    50_000, "Its memory grows as the square, so use a shorter one, or arms that never change"
)
KEPT = Limit(10**6, "Use a shorter one, or leave keep out")
SAMPLES = Limit(10**6, "Use fewer")
PARTS = Limit(10**6, "Cut the work into fewer parts")
STEPS = Limit(10**6, "Use fewer")
SURVEYED = Limit(10**8, "Look at fewer rounds or replications")
FILE_BYTES = Limit(1 << 28, "Keep large arrays in a module of your own, named as module:object")
CELLS = Limit(10**8, "Clear the cells outside the table, or save it as CSV")
NESTING = Limit(32, "No argument needs that many")
# A packed table may unpack to this many bytes, or to this many times its size if that is more.
UNPACKED_BYTES, UNPACKED_RATIO = 10**9, 100
STREAM_BYTES = 5 * 10**8  # of a table that comes from a pipe
