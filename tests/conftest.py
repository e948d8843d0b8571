import gc
import os

import jax
import matplotlib
import pytest

# No silent float64, and no accidental broadcast.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def compilation_cache(tmp_path_factory):
    """One cache for all workers and commands of a test run, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "xla")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def room_for_programs():
    """The package drops its own programs in time, but not those that a test has compiled."""
    from jaxbandit.base.machine import share_of_memory_maps

    yield
    if share_of_memory_maps() > 0.6:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def windows(monkeypatch):
    """Open windows from the dimension at which a GPU does, so that small problems test them."""
    from jaxbandit.models import ridge
    from jaxbandit.running import plan

    monkeypatch.setattr(ridge, "_ROOT_IN_CACHE", 0)
    monkeypatch.setattr(plan, "_WINDOW_DIM", plan.planning.WINDOW_DIM)
