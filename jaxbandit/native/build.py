"""Compiling the kernels. Installing does it; after an edit, `python -m jaxbandit.native.build`.

The installer loads this file on its own, so it imports nothing of the package.
"""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

SOURCES, LIBRARIES = (Path(__file__).with_name(name) for name in ("src", "lib"))
FAILURE = LIBRARIES / "failure.txt"
FLAGS = (
    *("-std=c++2a", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fno-exceptions"),
    "-fno-strict-aliasing",  # `Call` holds the rows of every type of array in one table
)
# The flags for each width of register, in bytes. None depends on the machine that compiles.
X86 = {
    16: ("-march=x86-64",),
    32: ("-march=x86-64", "-mavx2", "-mfma"),
    64: ("-march=x86-64", "-mavx512dq", "-mavx512vl", "-mfma"),
}
INSTRUCTIONS = X86 if platform.machine() == "x86_64" else {16: ()}


class Build(NamedTuple):
    """One compiled library."""

    register_bytes: int
    vector_bytes: int  # of a pack of runs

    @property
    def flags(self) -> list[str]:
        return [f"-DREGISTER_BYTES={self.register_bytes}", f"-DVECTOR_BYTES={self.vector_bytes}"]

    @property
    def name(self) -> str:
        return f"jaxbandit_{self.register_bytes}_{self.vector_bytes}"


# The last is for a few runs, which would leave half of a wide vector idle.
BUILDS = [Build(*x) for x in ((16, 16), (32, 32), (64, 64), (64, 32)) if x[0] in INSTRUCTIONS]
_PLATFORM = f"{platform.system()}-{platform.machine()}".lower()


def compiler() -> list[str] | None:
    """The command in CXX, or else the system's, if it exists."""
    command = shlex.split(os.environ.get("CXX") or "c++")
    return command if command and shutil.which(command[0]) else None


def libraries() -> dict[Build, Path]:
    """Where the library of each of `BUILDS` belongs. A build of other sources has another name."""
    sources = sorted(x for x in SOURCES.iterdir() if x.suffix in (".h", ".cc"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in (Path(__file__), *sources)))
    return {x: LIBRARIES / f"{_PLATFORM}-{digest.hexdigest()[:12]}-{x.name}.so" for x in BUILDS}


def includes() -> list[str]:
    """The flags that find our headers, and XLA's in jaxlib."""
    jaxlib = importlib.util.find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        raise OSError("jaxlib, which has XLA's header, is not installed")
    return ["-I", str(SOURCES), "-isystem", str(Path(jaxlib.origin).with_name("include"))]


def build() -> None:
    """Make the libraries that are missing, and remove older ones. A failure is an `OSError`."""
    wanted, command = libraries(), compiler()

    def make(kind: Build) -> None:
        if command is None:
            raise OSError("there is no C++ compiler")
        own = [*FLAGS, *INSTRUCTIONS[kind.register_bytes], *kind.flags, *includes()]
        linking = ["-shared", "-fPIC", "-fvisibility=hidden"]
        # Under another name until it is whole, as another process may load it at any time.
        partial = wanted[kind].with_suffix(f".{os.getpid()}")
        arguments = [*command, *own, *linking, str(SOURCES / "kernels.cc"), "-o", str(partial)]
        done = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
        if done.returncode:
            errors = [line for line in done.stderr.splitlines() if "error" in line]
            raise OSError(f"{command[0]} said: {(errors or [done.stderr.strip()])[0][-300:]}")
        partial.replace(wanted[kind])

    LIBRARIES.mkdir(exist_ok=True)
    FAILURE.unlink(missing_ok=True)
    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(make, [x for x, path in wanted.items() if not path.exists()]))
    except OSError as error:  # pip hides it, so it is kept for the first run to show
        FAILURE.write_text(str(error), encoding="utf-8")
        raise
    for path in LIBRARIES.glob(f"{_PLATFORM}-*.so"):
        if path not in wanted.values():
            path.unlink()


if __name__ == "__main__":
    build()
