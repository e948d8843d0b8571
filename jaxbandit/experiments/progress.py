"""What a run tells the user while it works. It goes to standard error."""

import sys

from tqdm import tqdm


def progress_bar(total: int, show: bool | None, unit: str = "decisions") -> tqdm:
    """`show` is True, False, or None for only where somebody watches, and only after a second."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=total >= 10_000,
        disable=not (watched if show is None else show),
        delay=1 if show is None else 0,
        mininterval=0.2 if watched else 30,  # a log keeps every update
        maxinterval=30,
    )


def say(message: str, show: bool | None) -> None:
    """Tell the user something about a run, unless they have asked for silence."""
    if show is not False:
        tqdm.write(message, file=sys.stderr)
