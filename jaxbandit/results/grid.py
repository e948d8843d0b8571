"""Gathering blocks of results into one labelled dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.store.manifest import Manifest
from jaxbandit.store.shards import AXES

if TYPE_CHECKING:
    import xarray as xr

INTERVAL = ("alpha_low", "alpha_high")


def stored_bytes(manifest: Manifest) -> int:
    """The size of one run's stored values."""
    return len(manifest.rounds) * sum(np.dtype(x).itemsize for x in manifest.variables.values())


class Grid:
    """The arrays of an experiment. A run that is missing is NaN, or −1 in an integer variable."""

    def __init__(
        self, manifest: Manifest, names: Sequence[str] | None = None, every: int = 1
    ) -> None:
        """Hold the variables in `names`, at every `every`-th stored round back from the last."""
        self.manifest = manifest
        self.columns = slice((len(manifest.rounds) - 1) % every, None, every)
        runs = len(manifest.settings), manifest.replications
        shape = (*runs, len(manifest.rounds[self.columns]))
        self.arrays = {}
        for name in names or manifest.variables:
            dtype = np.dtype(manifest.variables[name])
            self.arrays[name] = np.full(shape, np.nan if dtype.kind == "f" else -1, dtype)
        if any(setting["sieved"] for setting in manifest.settings):
            self.arrays.update({name: np.full(runs, np.nan) for name in INTERVAL})

    def put(self, place: tuple[np.ndarray, ...], arrays: dict[str, np.ndarray]) -> None:
        for name in self.arrays.keys() & arrays.keys():
            array = arrays[name]
            self.arrays[name][place] = array[..., self.columns] if array.ndim == 3 else array

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        settings = self.manifest.settings
        coords: dict[str, Any] = {
            "setting": np.array([setting["label"] for setting in settings], object),
            "replication": np.arange(self.manifest.replications),
            "round": np.array(self.manifest.rounds[self.columns]),
        }
        for name, values in _labels(settings).items():
            textual = any(isinstance(value, str) for value in values)
            coords[name] = ("setting", np.array(values, object if textual else None))
        variables = {name: (AXES[: x.ndim], x) for name, x in self.arrays.items()}
        return xr.Dataset(variables, coords)


def _labels(settings: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """A column for each thing that labels a setting. α and the radius are always among them."""
    names = ["alpha", "radius", *(name for setting in settings for name in setting["parameters"])]
    columns = {name: [setting[name] for setting in settings] for name in ("env", "policy")}
    for name in sorted(dict.fromkeys(names), key=lambda name: name in ("prior_var", "noise_sd")):
        columns[name] = [setting["parameters"].get(name, np.nan) for setting in settings]
    return columns | {"dtype": [setting["dtype"] for setting in settings]}
