"""A progress bar that suits a terminal, a notebook or a log file. It goes to standard error."""

import sys
import threading
import time
from typing import Any

_BAR = 24


class Progress:
    """Counts from any thread; draws from the thread that calls `draw`.

    `show` is True, False, or None for only where somebody is watching, and only after a second.
    """

    def __init__(self, total: int, show: bool | None, unit: str = "decisions") -> None:
        self.total, self.unit, self.count = max(total, 1), unit, 0
        self._lock = threading.Lock()
        self._notebook = _in_notebook()
        self._live = self._notebook or sys.stderr.isatty()
        self._show = self._live if show is None else show
        self._started = time.monotonic()
        self._due = self._started + (1 if show is None else 0)
        self._handle: Any = None
        self._drawn = False

    def add(self, amount: int) -> None:
        with self._lock:
            self.count += amount

    def draw(self) -> None:
        now = time.monotonic()
        if self._show and now >= self._due:
            # A log gets a line now and then, and ever more rarely.
            self._due = now + (0.2 if self._live else max(2, (now - self._started) / 5))
            self._write()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._write()
            if self._live and not self._notebook:
                print(file=sys.stderr)

    def _write(self) -> None:
        done, elapsed = min(self.count / self.total, 1), time.monotonic() - self._started
        text = f"{done:4.0%} of {self.total:,} {self.unit}, {_clock(elapsed)}"
        if 0.02 < done < 1:
            text += f", about {_clock(elapsed * (1 - done) / done)} left"
        if self._notebook:
            from IPython.display import display

            content = {
                "text/html": f'<progress value="{done:.3f}"></progress> {text}',
                "text/plain": text,
            }
            if self._handle is None:
                self._handle = display(content, raw=True, display_id=True)
            else:
                self._handle.update(content, raw=True)
        elif self._live:
            bar = "#" * round(_BAR * done)
            print(f"\r[{bar:.<{_BAR}}] {text}\x1b[K", end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
        self._drawn = True


def say(message: str, show: bool | None) -> None:
    """Tell the user something about a run, unless they have asked for silence."""
    if show is not False:
        print(message, file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"
