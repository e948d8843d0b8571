"""The arms that release 3 has added, which every later release must keep."""

import numpy as np
import pytest
import release_1
import release_2
import release_3

from jaxbandit.experiments.names import MODELS, POLICIES


def test_every_built_in_policy_and_model_is_pinned():
    assert POLICIES.keys() <= {k for x in (release_1, release_2, release_3) for k in x.policies()}
    assert MODELS.keys() <= {"ridge", "mixture", *release_3.models()}


@pytest.mark.slow
@pytest.mark.parametrize("name", release_3.policies() | release_3.models())
def test_it_picks_the_same_arms(name):
    with np.load(release_3.PINNED) as pinned:
        np.testing.assert_array_equal(release_3.arms(name), pinned[name])
