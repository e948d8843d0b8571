"""The `jaxbandit` command, and how it ends."""

import codecs
import functools
import gc
import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

import jaxbandit
from jaxbandit.cli import check_device, diagnose, folders, running, tune
from jaxbandit.errors import InputError, JaxbanditError

_SPELLINGS = str.maketrans(
    {"×": "x", "±": "+-", "−": "-", "α": "alpha", "θ": "theta", "λ": "lambda", "σ": "sigma"}
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxbandit {jaxbandit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate stochastic linear bandits, on CPU and GPU."""


def _with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """One message and no traceback: status 2 for bad input, 1 for a failure, 130 for Ctrl-C."""

    @functools.wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda text, *_, **__: print(
                    f"Warning: {text}", file=sys.stderr
                )
                command(*args, **kwargs)
        except (JaxbanditError, OSError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt:
            resumes = command in (running.reproduce, running.sweep, running.run)
            print(
                "Interrupted." + " Run the same command again to go on." * resumes, file=sys.stderr
            )
            raise typer.Exit(130) from None

    return guarded


for _command in (
    running.reproduce,
    running.sweep,
    running.run,
    folders.status,
    folders.report,
    tune.tune,
    diagnose.diagnose,
    check_device.check_device,
):
    app.command()(_with_plain_errors(_command))


def _spelt_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """What to print for characters that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_SPELLINGS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def main() -> None:
    codecs.register_error("jaxbandit", _spelt_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxbandit")
    # Importing and tracing make millions of objects that all stay alive. Collecting less often,
    # and not at exit, saves a command about half a second.
    gc.set_threshold(100_000)
    try:
        app(prog_name="jaxbandit")
    finally:
        gc.freeze()
