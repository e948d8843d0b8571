"""Builds the C++ kernels into a wheel, or in place for an editable install. It never fails one."""

import re
import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_ROOT = Path(__file__).parent
_kernels = runpy.run_path(str(_ROOT / "jaxbandit/native/build.py"))


class Kernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        built = all(path.exists() for path in _kernels["libraries"]().values())
        return ["jaxlib>=0.10"] if _kernels["compiler"]() and not built else []  # for its header

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        try:
            _kernels["build"]()
        except OSError as error:
            self.app.display_warning(f"jaxbandit's kernels are not built, as {error}")
        paths = [path for path in _kernels["libraries"]().values() if path.exists()]
        if version == "editable":
            return
        kept = [path for path in (*paths, _kernels["FAILURE"]) if path.exists()]
        build_data["force_include"] |= {str(x): x.relative_to(_ROOT).as_posix() for x in kept}
        if paths:
            build_data.update(pure_python=False, tag=f"py3-none-{platform_tag()}")


def platform_tag() -> str:
    """From macOS 11 on, pip takes only tags whose minor version is 0."""
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    return re.sub(r"^(macosx_(?!10_)\d+)(_\d+)?_", r"\1_0_", tag)
