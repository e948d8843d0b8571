"""Each kernel beside NumPy, for random sizes: at every width, with sanitizers, and on Arm."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import jax.extend.random
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbandit.native import build, library

pytestmark = pytest.mark.slow
CODES = {"int32": 4, "uint32": 8, "float32": 11, "float64": 12}  # XLA's
SANITIZERS = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
ARM, EMULATOR = "aarch64-linux-gnu-g++", "qemu-aarch64"
TOLERANCE = {"float32": 3e-5, "float64": 1e-13}
drawn = settings(max_examples=40, derandomize=True, deadline=None, database=None)
SIZES = st.one_of(st.integers(1, 20), st.integers(21, 100))
COMMON = {"dtype": st.sampled_from(list(TOLERANCE)), "seed": st.integers(0, 2**32)}


class RefusedError(Exception):
    pass


class Harness:
    """A running harness.cc."""

    def __init__(self, command, width):
        self.width = width
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __call__(self, name, shapes, *arrays, in_place=0, dtype=None):
        def numbers(*values):
            return np.array(values, np.int64).tobytes()

        dtype = np.dtype(dtype or next(x.dtype for x in arrays if x.dtype.kind == "f"))
        request = [numbers(len(name)), name.encode(), numbers(len(arrays), len(shapes), in_place)]
        request += [numbers(CODES[x.dtype.name], x.ndim, *x.shape) + x.tobytes() for x in arrays]
        request += [numbers(CODES[dtype.name], len(shape), *shape) for shape in shapes]
        self.process.stdin.write(b"".join(request))
        self.process.stdin.flush()
        if length := self._read((), np.int64):
            raise RefusedError(self.process.stdout.read(int(length)).decode())
        return [self._read(shape, dtype) for shape in shapes]

    def _read(self, shape, dtype):
        found = np.empty(shape, dtype)
        count = self.process.stdout.readinto(found.reshape(-1).view(np.uint8))
        assert count == found.nbytes, "the harness has died; its report is on standard error"
        return found

    def strips(self, blocks):
        """(..., rows, columns) as (..., strips, rows, lanes)."""
        lanes = self.width // blocks.itemsize
        padded = np.pad(blocks, [(0, 0)] * (blocks.ndim - 1) + [(0, -blocks.shape[-1] % lanes)])
        return padded.reshape(*blocks.shape[:-1], -1, lanes).swapaxes(-2, -3)

    def root(self, rng, batch, size, dtype, panel):
        panels = np.arange(size) // (panel * self.width // np.dtype(dtype).itemsize or size)
        full = rng.normal(size=(*batch, size, size)) / np.sqrt(size)
        return np.where(panels[:, None] >= panels, full, 0).astype(dtype)


def columns(strips, count):
    return strips.swapaxes(-2, -3).reshape(*strips.shape[:-3], strips.shape[-2], -1)[..., :count]


def need(*tools):
    if missing := [tool for tool in tools if not tool or not shutil.which(tool)]:
        assert not os.environ.get("JAXBANDIT_REQUIRE_COMPILERS"), f"{missing} must be installed"
        pytest.skip(f"needs {missing}")


@pytest.fixture(scope="module", params=[16, 32, 64, "arm"])
def call(request, tmp_path_factory):
    """A width that this processor lacks is compiled for its narrower registers."""
    program, width = tmp_path_factory.mktemp("harness") / "harness", request.param
    if width == "arm":
        if platform.machine() == "aarch64":
            pytest.skip("the others run on Arm here")
        need(ARM, EMULATOR)
        command, width, start = [ARM, *build.FLAGS, "-static"], 16, [EMULATOR, program]
    else:
        need((build.compiler() or [None])[0])
        own = build.INSTRUCTIONS[min(width, library.find().width or 16)]
        command, start = [*build.compiler(), *build.FLAGS, *own, *SANITIZERS], [program]
    source = Path(__file__).with_name("harness.cc")
    flags = [*build.includes(), f"-DVECTOR_BYTES={width}", "-Wno-psabi"]
    subprocess.run([*command, *flags, source, "-o", program], check=True)
    harness = Harness(start, width)
    with harness.process:
        yield harness
    assert harness.process.returncode == 0


def assert_close(found, wanted):
    tolerance = TOLERANCE[found.dtype.name]
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance * abs(wanted).max())


def hashed(key, stream, count):
    """JAX's own Threefry."""
    counters = np.concatenate([np.full(count, stream), np.arange(count)]).astype(np.uint32)
    return np.asarray(jax.extend.random.threefry_2x32(key, counters)).reshape(2, count)


@drawn
@given(
    groups=st.integers(1, 23),
    arms=st.sampled_from([1, 1, 2, 7, 23]),
    listed=st.booleans(),
    size=SIZES,
    panel=st.integers(0, 2),
    **COMMON,
)
def test_means_and_variances(call, groups, arms, listed, size, panel, dtype, seed):
    """For 2 × 3 runs that share the actions. The last only pads, and the others' arms tie."""
    rng, groups = np.random.default_rng(seed), groups if arms == 1 and size < 50 else groups % 3 + 1
    rounds = rng.normal(size=(1, 1, 4, groups if listed else 1, arms, size)).astype(dtype)
    rounds[..., -1, :] = rounds[..., 0, :]
    index, shape = np.array([[0, 3, 1], [2, 9, -1]], np.int32), (2, 3, groups, arms)
    theta = rng.normal(size=(2, 1, groups, size)).astype(dtype)
    root = call.root(rng, (1, 3, groups), size, dtype, panel)
    (means,) = call("inner", [shape], rounds, index, theta)
    held = call.strips(root), np.full((1, 1), panel, np.int32)
    (variances,) = call("variances", [shape], rounds, index, *held)

    actions, live = rounds[0, 0, index.clip(0, 3)].astype(float), index >= 0
    assert_close(means[live], (actions * theta[..., None, :]).sum(-1)[live])
    assert_close(variances[live], ((actions @ root) ** 2).sum(-1)[live])
    for values in (means, variances):
        np.testing.assert_array_equal(values[live][..., 0], values[live][..., -1])
        np.testing.assert_array_equal(values[1, 2].ravel(), np.arange(groups * arms))


@drawn
@given(groups=st.integers(1, 3), size=SIZES, **COMMON)
def test_a_sample(call, groups, size, dtype, seed):
    rng = np.random.default_rng(seed)
    root = call.root(rng, (2, groups), size, dtype, 0)
    mean, normals = rng.normal(size=(2, 2, groups, size)).astype(dtype)
    index = np.array([0, -1], np.int32)
    (found,) = call("sample", [mean.shape], call.strips(root), mean, normals, index)
    assert_close(found[0], mean[0] + (root[0].astype(float) @ normals[0, ..., None])[..., 0])
    np.testing.assert_array_equal(found[1], mean[1])


@drawn
@given(groups=st.integers(1, 3), size=SIZES, panel=st.integers(0, 2), **COMMON)
def test_an_update(call, groups, size, panel, dtype, seed):
    """The second run only pads. A group out of range is the nearest one."""
    rng, asked = np.random.default_rng(seed), seed % (groups + 2) - 1
    root, group = call.root(rng, (2, groups), size, dtype, panel), np.clip(asked, 0, groups - 1)
    mean, actions = (rng.normal(size=x).astype(dtype) for x in [(2, groups, size), (1, 5, size)])
    strips, (reward, sd) = call.strips(root), np.array([[0.7], [0.5]], dtype)
    whole = (np.array(x, np.int32) for x in ([panel], [4, -1], [asked]))
    shapes = strips.shape, mean.shape, (2,), (2, size), (2, strips.shape[2], strips.shape[4])
    given = strips, mean, next(whole), actions, *whole, reward, sd
    after, moved, variance, gain, whitened = call("update", shapes, *given, in_place=2)

    old, action = root[0, group].astype(float), actions[0, 4].astype(float)
    z, new = old.T @ action, columns(after, size)[0, group].astype(float)
    g, spread = old @ z, 0.25 + z @ z
    for found, wanted in [(variance[0], z @ z), (gain[0], g), (whitened[0].ravel()[:size], z)]:
        assert_close(found, wanted)
    surprise = reward[0] - mean[0, group] @ action
    assert_close(moved[0, group], mean[0, group] + g * surprise / spread)
    assert_close((new @ new.T).astype(dtype), old @ old.T - np.outer(g, g) / spread)
    if panel == 0:
        assert_close(new.astype(dtype), old - np.outer(g, z) / (spread + 0.5 * np.sqrt(spread)))
    assert not after[strips == 0].any()  # it stays triangular, and its padding stays zero
    after[0, group], moved[0, group] = strips[0, group], mean[0, group]
    assert np.array_equal(after, strips)
    assert np.array_equal(moved, mean)


@drawn
@given(arms=st.integers(1, 200), size=st.integers(1, 40), stale=st.booleans(), **COMMON)
def test_a_catalogue(call, arms, size, stale, dtype, seed):
    rng, arm = np.random.default_rng(seed), seed % arms
    root, actions = call.root(rng, (1,), size, dtype, 0), rng.normal(size=(size, arms))
    table, gain = rng.uniform(1, 2, (3, arms)).astype(dtype), rng.normal(size=size).astype(dtype)
    held = call.strips(table[:, None])[:, :, 0]
    shrinkage, variance, reward, sd, limit = np.array([3, 2, 0.5, 0.5, 5 if stale else 50], dtype)
    given = held, shrinkage, call.strips(actions.astype(dtype)), call.strips(root), gain, variance
    found, total = call(
        "catalogue", [held.shape, ()], *given, np.int32(arm), reward, sd, limit, in_place=2
    )
    found, overlap = found.reshape(3, -1)[:, :arms], gain @ actions
    assert_close(found[0], table[0] + overlap * (0.5 - table[0, arm]) / 2.25)
    afresh = ((root[0].T @ actions) ** 2).sum(0)
    assert_close(found[1], afresh if stale else table[1] - overlap**2 / 2.25)
    assert_close(found[2], afresh if stale else table[2])
    assert_close(total, np.float64(1 if stale else 3 + 4 * table[2, arm]))


@drawn
@given(count=st.sampled_from([1, 3, 19]), size=st.sampled_from([1, 7, 8, 12, 33, 120]), **COMMON)
def test_normals_and_spheres(call, count, size, dtype, seed):
    key, stream = np.array([seed // 7, seed % 7], np.uint32), np.uint32(2**31 + seed % 100)
    u, v = ((hashed(key, stream, count * size) >> 9) + 0.5) / 2**23
    wanted = (np.sqrt(-2 * np.log(u)) * np.sin(np.pi * (v - 0.5))).reshape(count, size)
    (normals,) = call("normals", [(count * size,)], key, stream, dtype=dtype)
    (points,) = call("sphere", [wanted.shape], key, stream, np.array(5, dtype))
    tolerance = 1e-6 if dtype == "float32" else 1e-9  # the sine's series ends at x¹³
    np.testing.assert_allclose(normals, wanted.ravel(), rtol=tolerance)
    unit = wanted / np.linalg.norm(wanted, axis=1, keepdims=True)
    np.testing.assert_allclose(points, 5 * unit, rtol=2 * tolerance)


def sound_calls(call):
    """A batch of two for each kernel: results' shapes, how many are in place, the arguments."""
    lanes = call.width // 4
    size, root, index = lanes + 1, np.ones((2, 1, 2, lanes + 1, lanes), "f"), np.zeros(2, np.int32)
    rounds, mean, one = (
        np.ones((2, 3, 1, 4, size), "f"),
        np.ones((2, 1, size), "f"),
        np.ones(2, "f"),
    )
    key, table = (np.ones((2, 2), np.uint32), np.ones(2, np.uint32)), np.ones((2, 3, 2, lanes), "f")
    updated = root.shape, mean.shape, (2,), (2, size), (2, 2, lanes)
    step = mean[:, 0], one, index, one, one, one
    return {
        "catalogue": ([table.shape, (2,)], 2, table, one, root[:, 0], root, *step),
        "inner": ([(2, 1, 4)], 0, rounds, index, mean),
        "normals": ([(2, 9)], 0, *key),
        "sample": ([mean.shape], 0, root, mean, mean, index),
        "sphere": ([(2, 3, 9)], 0, *key, one),
        "update": (updated, 2, root, mean, index, rounds[:, 0, 0], index, index, one, one),
        "variances": ([(2, 1, 4)], 0, rounds, index, root, index),
    }


@pytest.mark.parametrize("name", library.NAMES)
def test_every_wrong_shape_and_type_is_refused(call, name):
    shapes, in_place, *arrays = sound_calls(call)[name]
    # The axes (argument, axis) whose length nothing else shows.
    free = {"inner": [(0, 1)], "variances": [(0, 1)], "update": [(3, 1)]}

    def refused(*arrays, shapes=shapes, in_place=in_place):
        with pytest.raises(RefusedError, match=r"wrong|missing|too many|in place"):
            call(name, shapes, *arrays, in_place=in_place, dtype="f")

    call(name, shapes, *arrays, in_place=in_place, dtype="f")
    refused(*arrays[:-1])
    refused(*arrays, arrays[-1])
    refused(*arrays, shapes=[(3, *shapes[0][1:]), *shapes[1:]])
    if in_place:
        refused(*arrays, in_place=0)
    for place, array in enumerate(arrays):
        wrong = [array.astype(float), array[0], array[..., None], array[..., :0]]
        axes = (x for x in range(array.ndim) if (place, x) not in free.get(name, ()))
        wrong += [np.concatenate([array, array], axis) for axis in axes]
        for other in wrong:
            refused(*arrays[:place], other, *arrays[place + 1 :])
