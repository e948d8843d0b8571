"""Gathering blocks of results into one labelled dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.store.manifest import INTERVAL, Manifest

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {
    "cumulative": "The sum over all rounds so far, stored or not.",
    "sampled": "The value in each stored round alone. A sum over them misses the other rounds.",
    "final": "The value in the last round.",
    "vector": "The value in each stored round alone.",
}


class Grid:
    """The arrays of an experiment. A run that is missing is NaN, or −1 in an integer variable."""

    def __init__(
        self, manifest: Manifest, names: Sequence[str] | None = None, every: int = 1
    ) -> None:
        """Hold the variables in `names`, at every `every`-th stored round back from the last."""
        self.manifest = manifest
        every = 1 if manifest.merged else every  # or a setting could lose the round of its horizon
        self.columns = slice((len(manifest.rounds) - 1) % every, None, every)
        runs = len(manifest.settings), manifest.replications
        self.arrays = {}
        for name in names or manifest.variables:
            dtype = np.dtype(manifest.variables[name])
            shape = [*runs, *manifest.shape(name)]
            if "round" in manifest.axes(name):
                shape[2] = len(manifest.rounds[self.columns])
            self.arrays[name] = np.full(shape, np.nan if dtype.kind == "f" else -1, dtype)
        if any(setting["sieved"] for setting in manifest.settings):
            self.arrays.update({name: np.full(runs, np.nan) for name in INTERVAL})

    def put(self, place: tuple[np.ndarray, ...], arrays: dict[str, np.ndarray]) -> None:
        for name in self.arrays.keys() & arrays.keys():
            array, own = arrays[name], self.manifest.axes(name)
            array = array[:, :, self.columns] if "round" in own else array
            # A shorter vector leaves the rest NaN.
            widths = array.shape[-1], self.arrays[name].shape[-1]
            width = None if own[-1] in ("replication", "round") else min(widths)
            self.arrays[name][..., :width][place] = array[..., :width]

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
        if self.manifest.merged:
            coords |= merged_labels(self.manifest.experiment["draws"], self.manifest.asked())
        variables = {}
        for name, array in self.arrays.items():
            kind = self.manifest.kinds.get(name)
            attributes = {"kind": kind, "description": _MEANINGS[kind]} if kind else {}
            variables[name] = (axes := self.manifest.axes(name), array, attributes)
            coords.setdefault(axes[-1], np.arange(array.shape[-1]))
        return xr.Dataset(variables, coords)


def merged_labels(draws: Sequence[Sequence[int]], asked: np.ndarray) -> dict[str, Any]:
    """The seed and the index of each replication, and the runs (setting, replication) asked for."""
    seeds, indices = zip(*draws, strict=True)
    return {
        "seed": ("replication", np.array(seeds, np.uint64 if max(seeds) >= 2**63 else np.int64)),
        "index": ("replication", [*indices]),
        "asked": (("setting", "replication"), asked),
    }


def column_order(name: str) -> int:
    """Where a parameter stands among the labels. Equal ones keep the policy's order."""
    return {"alpha": 0, "radius": 1, "prior_var": 3, "noise_sd": 3}.get(name, 2)


def _labels(settings: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """A column for each thing that labels a setting. α and the radius are always among them."""
    names = ["alpha", "radius", *(name for setting in settings for name in setting["parameters"])]
    columns = {name: [setting[name] for setting in settings] for name in ("env", "policy")}
    for name in sorted(dict.fromkeys(names), key=column_order):
        columns[name] = [setting["parameters"].get(name, np.nan) for setting in settings]
    return columns | {"dtype": [setting["dtype"] for setting in settings]}
