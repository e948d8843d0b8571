import gc
import os

import jax
import matplotlib
import pytest

# No silent float64, and no accidental broadcast.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
matplotlib.use("Agg")
# Tracing makes millions of objects that stay alive, and collecting them takes a tenth of the time.
gc.set_threshold(100_000)

# Compiling is most of what a test costs. These flags leave XLA's passes over the program as they
# are, and cut what follows, the making of machine code, to a half or a quarter.
UNOPTIMISED = "--xla_backend_optimization_level=0"
QUICK = [UNOPTIMISED, "--xla_llvm_disable_expensive_passes=true"]
if jax.__version_info__ < (0, 11):
    QUICK.append("--xla_cpu_use_fusion_emitters=false")


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as users do")


def pytest_configure(config):
    if not config.getoption("optimised") and "PYTEST_XDIST_WORKER" not in os.environ:
        os.environ["XLA_FLAGS"] = " ".join([*QUICK, os.environ.get("XLA_FLAGS", "")])


@pytest.fixture(autouse=True, scope="module")
def long_module(request):
    """For the fixtures that a module's tests share."""
    yield from _optimised_if_long(request)


@pytest.fixture(autouse=True)
def long_test(request):
    yield from _optimised_if_long(request)


def _optimised_if_long(request):
    """Without the flag, the engine asks for its own level again."""
    from jaxbandit.engine import programs

    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("long"):
            patch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "").replace(UNOPTIMISED, ""))
            programs._stages.cache_clear()  # earlier tests' programs round in another way
        yield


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
    from jaxbandit.core.machine import share_of_memory_maps

    yield
    if share_of_memory_maps() > 0.6:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def windows(monkeypatch):
    """Open windows from the dimension at which a GPU does, so that small problems test them."""
    from jaxbandit.engine import planner

    monkeypatch.setattr(planner, "_LARGEST_BLOCK", 0)
    monkeypatch.setitem(planner._WINDOW_DIM, "cpu", planner._WINDOW_DIM["large gpu"])
