"""Builds the C++ kernels into a wheel, or in place for an editable install. It never fails one."""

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
        if paths and version != "editable":
            build_data["force_include"] |= {str(x): x.relative_to(_ROOT).as_posix() for x in paths}
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
