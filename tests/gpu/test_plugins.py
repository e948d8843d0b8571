"""CUDA plugins that pip has left in a state in which JAX cannot use them. Only their metadata."""

import jax
import jaxlib
import pytest
from commands import cli

import jaxbandit as jb
from jaxbandit.engine import devices

OWN = jaxlib.__version__


@pytest.fixture
def install(tmp_path, monkeypatch):
    if devices.installed():
        pytest.skip("a real plugin is installed")

    def install(versions):
        for cuda, version in versions.items():
            folder = tmp_path / f"jax_cuda{cuda}_plugin-{version}.dist-info"
            folder.mkdir()
            (folder / "METADATA").write_text(f"Name: jax-cuda{cuda}-plugin\nVersion: {version}\n")
        monkeypatch.syspath_prepend(tmp_path)
        devices.installed.cache_clear()

    platforms = jax.config.jax_platforms  # which a command in this process may have set
    jax.config.update("jax_platforms", None)
    yield install
    jax.config.update("jax_platforms", platforms)
    devices.installed.cache_clear()


@pytest.mark.parametrize(
    ("versions", "cause"),
    [
        ({12: "0.7.2"}, r"jax-cuda12-plugin is at version 0\.7\.2.*pip install '\.\[cuda\]'"),
        ({13: "0.7.2"}, r"pip install '\.\[cuda13\]'"),
        ({12: OWN, 13: OWN}, "both installed.*pip uninstall jax-cuda12-plugin"),
    ],
)
def test_they_are_named_wherever_a_gpu_is_wanted(versions, cause, install, tmp_path, monkeypatch):
    install(versions)
    assert devices.find("cpu")[0].is_cpu
    assert devices.find("auto")[0].is_cpu
    with pytest.raises(jb.InputError, match=cause) as error:
        devices.find("gpu")
    monkeypatch.setattr(devices, "nvidia_cards", lambda: 1)
    with pytest.raises(jb.InputError, match=cause):
        devices.find("auto")
    dry = cli("reproduce", "--out", tmp_path / "out", "--dry-run", "--card=a100", status=2)
    assert str(error.value) in dry.stderr


def test_a_nightly_of_the_same_release_passes_and_none_names_the_extra(install, tmp_path):
    dry = cli("reproduce", "--out", tmp_path / "out", "--dry-run", "--card=a100", status=2)
    assert "pip install '.[cuda-compile]'" in dry.stderr
    install({13: f"{OWN}.dev20260101"})
    devices.check_plugins()
    assert list(devices.installed()) == ["jax-cuda13-plugin"]
