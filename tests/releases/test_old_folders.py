"""Every release's folders open, resume and extend. They were made under another install path."""

import shutil
import sys

import numpy as np
import pytest
import release_1
import release_2
import release_3
from sweeping import contents

import jaxbandit as jb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*too few to rank policies")]
RELEASES = release_1, release_2, release_3
FOLDERS = [f"{x.FIXTURES.name}/{name}" for x in RELEASES for name in x.FOLDERS]


@pytest.mark.filterwarnings("ignore:.*Rounding can explain")
@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_opens_resumes_and_extends(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    copied = shutil.copytree(release_1.FIXTURES.parent, tmp_path / "fixtures")
    file, folder = copied / f"{name}.toml", copied / name
    shards, old = contents(folder / "shards"), [0, 2]
    # On a ball, rounding decides a run's path, so only the stored runs must be as they were.
    known = old if name.endswith("ball") else [0, 1, 2, 3]

    def assert_stored(results, count, replications):
        assert results.summary()["replications"].unique().tolist() == [count]
        with np.load(copied / f"{name}.npz") as whole:
            for variable, values in whole.items():
                found = results.data[variable].values[:, replications]
                np.testing.assert_allclose(found, values[:, replications], rtol=1e-9, atol=1e-12)

    assert_stored(jb.load(folder), 2, old)
    assert_stored(jb.run(file, folder), 4, known)
    file.write_text(file.read_text().replace("replications = 4", "replications = 5"))
    assert_stored(jb.run(file, folder), 5, known)
    assert shards.items() <= contents(folder / "shards").items()
