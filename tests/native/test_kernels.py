"""Each kernel beside NumPy, at every width, with sanitizers, on Arm, with Clang."""

import os
import platform
import shutil
import subprocess
import threading
from pathlib import Path

import jax.extend.random
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxbandit as jb
from jaxbandit.engine import native_loop
from jaxbandit.native import build, kernels

pytestmark = pytest.mark.slow
CODES = {"int32": 4, "uint32": 8, "float32": 11, "float64": 12}  # XLA's
SANITIZERS = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
ARM, EMULATOR = "aarch64-linux-gnu-g++", "qemu-aarch64"
TOLERANCE = {"float32": 3e-5, "float64": 1e-13}
drawn = settings(max_examples=20, derandomize=True, deadline=None, database=None)
SIZES = st.one_of(st.integers(1, 20), st.integers(21, 40))
COMMON = {"dtype": st.sampled_from(list(TOLERANCE)), "seed": st.integers(0, 2**32)}


class RefusedError(Exception):
    pass


class Harness:
    """A running harness.cc."""

    def __init__(self, command, width):
        self.width = width
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __call__(self, name, shapes, *arrays, in_place=0, dtype=None):
        dtype = np.dtype(dtype or next(x.dtype for x in arrays if x.dtype.kind == "f"))
        results = [np.full(shape, np.nan, dtype) for shape in shapes]  # so that a gap shows
        self.fill(name, arrays, results, in_place)
        return results

    def fill(self, name, arrays, results, in_place=0):
        def numbers(*values):
            return np.array(values, np.int64).tobytes()

        request = [numbers(len(name)), name.encode(), numbers(len(arrays), len(results), in_place)]
        for x in (*arrays, *results):
            request.append(numbers(CODES[x.dtype.name], x.ndim, *x.shape) + x.tobytes())
        self.process.stdin.write(b"".join(request))
        self.process.stdin.flush()
        if length := self._read((), np.int64):
            raise RefusedError(self.process.stdout.read(int(length)).decode())
        for result in results:
            result[...] = self._read(result.shape, result.dtype)

    def _read(self, shape, dtype):
        found = np.empty(shape, dtype)
        count = self.process.stdout.readinto(found.reshape(-1).view(np.uint8))
        assert count == found.nbytes, "the harness has died; its report is on standard error"
        return found

    def root(self, rng, groups, size, dtype, triangular):
        """Two packs of random roots, and the two arguments that give them to a kernel."""
        shape = 2, self.width // np.dtype(dtype).itemsize, groups, size, size
        root = (rng.normal(size=shape) / np.sqrt(size)).astype(dtype)
        root = np.tril(root) if triangular else root
        flag = np.int32([[triangular]])
        return root.astype(float), self("pack", [shape], root, flag)[0], flag


def need(*tools):
    if missing := [tool for tool in tools if not tool or not shutil.which(tool)]:
        assert not os.environ.get("JAXBANDIT_REQUIRE_COMPILERS"), f"{missing} must be installed"
        pytest.skip(f"needs {missing}")


@pytest.fixture(scope="module", params=[16, 32, 64, "half of 64", "arm", "clang", "clang, half"])
def call(request, tmp_path_factory):
    """A width that this processor lacks is compiled for its narrower registers."""
    program, kind = tmp_path_factory.mktemp("harness") / "harness", str(request.param)
    widest = kernels.find().width or 16
    register = 16 if kind == "arm" else widest if kind[0].isalpha() else request.param
    if "half" in kind and widest < 64:
        pytest.skip("needs AVX-512")
    if kind == "arm":
        if platform.machine() == "aarch64":
            pytest.skip("the others run on Arm here")
        need(ARM, EMULATOR)
        command, start = [ARM, *build.FLAGS, "-static"], [EMULATOR, program]
    elif "clang" in kind:
        need("clang++")
        aligned = "-fsanitize=alignment", "-fsanitize-trap=alignment"  # it assumes more than GCC
        command, start = ["clang++", *build.FLAGS, *build.INSTRUCTIONS[widest], *aligned], [program]
    else:
        need((build.compiler() or [None])[0])
        own = build.INSTRUCTIONS[min(register, widest)]
        command, start = [*build.compiler(), *build.FLAGS, *own, *SANITIZERS], [program]
    source, width = Path(__file__).with_name("harness.cc"), register // (1 + ("half" in kind))
    flags = [*build.includes(), *build.Build(register, width).flags, "-Wno-psabi"]
    subprocess.run([*command, *flags, source, "-o", program], check=True)
    harness = Harness(start, width)
    harness.fuses = kind == "arm" or 16 < register <= widest
    with harness.process:
        yield harness
    assert harness.process.returncode == 0


def assert_close(found, wanted):
    tolerance = TOLERANCE[found.dtype.name]
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance * abs(wanted).max())


def in_lanes(plain):
    """(packs, lanes, ...), with the lanes last in memory."""
    return np.moveaxis(plain, 1, -1).reshape(plain.shape)


def hashed(key, stream, count):
    """JAX's own Threefry."""
    counters = np.concatenate([np.full(count, stream), np.arange(count)]).astype(np.uint32)
    return np.asarray(jax.extend.random.threefry_2x32(key, counters)).reshape(2, count)


@drawn
@given(
    groups=st.integers(1, 13),
    arms=st.sampled_from([1, 1, 2, 7, 13]),
    listed=st.booleans(),
    size=SIZES,
    triangular=st.booleans(),
    **COMMON,
)
def test_means_and_variances(call, groups, arms, listed, size, triangular, dtype, seed):
    """The first pack's runs all have the same round. The first and the last arm must tie."""
    rng, groups = np.random.default_rng(seed), groups if arms == 1 and size < 21 else groups % 3 + 1
    root, packed, flag = call.root(rng, groups, size, dtype, triangular)
    rounds = rng.normal(size=(1, 1, 4, groups if listed else 1, arms, size)).astype(dtype)
    rounds[..., -1, :] = rounds[..., 0, :]
    index = rng.integers(-1, 6, root.shape[:2], np.int32) * np.int32([[0], [1]])
    theta, shape = rng.normal(size=root.shape[:4]).astype(dtype), (*index.shape, groups, arms)
    given = rounds, index, packed, in_lanes(theta), flag
    means, variances = call("predict", [shape] * 2, *given)

    actions = rounds[0, 0, index.clip(0, 3)].astype(float)
    assert_close(means, (actions * theta[..., None, :]).sum(-1))
    assert_close(variances, ((actions @ root) ** 2).sum(-1))
    for values in (means, variances):
        np.testing.assert_array_equal(values[..., 0], values[..., -1])
    # Alone, a run has the same bits, though its pack is not full.
    (alone,) = call("predict", [shape[2:]], rounds[0, 0], index[1, 1], theta[1, 1])
    np.testing.assert_array_equal(alone, means[1, 1])
    (only,) = call("predict", [shape], *given)
    np.testing.assert_array_equal(only, means)


@drawn
@given(groups=st.integers(1, 3), size=SIZES, triangular=st.booleans(), **COMMON)
def test_packing_puts_the_runs_in_the_lanes(call, groups, size, triangular, dtype, seed):
    root, packed, flag = call.root(np.random.default_rng(seed), groups, size, dtype, triangular)
    kept = np.tri(size, dtype=bool) | (not triangular)
    wanted = np.moveaxis(root[..., kept], 1, -1).reshape(2, -1)
    np.testing.assert_array_equal(packed.reshape(2, -1)[:, : wanted.shape[1]], wanted)
    (plain,) = call("unpack", [root.shape], packed, flag)
    np.testing.assert_array_equal(plain[..., kept], root[..., kept])


@drawn
@given(groups=st.integers(1, 3), size=SIZES, **COMMON)
def test_a_sample(call, groups, size, dtype, seed):
    """The arms are the unit vectors, so their means are the sample."""
    rng, arms = np.random.default_rng(seed), np.eye(size, dtype=dtype)[None, None, None, None]
    root, packed, flag = call.root(rng, groups, size, dtype, False)
    mean, normals = rng.normal(size=(2, *root.shape[:4])).astype(dtype)
    given = arms, np.int32([[0]]), packed, in_lanes(mean), flag, normals
    (found,) = call("predict", [mean.shape], *given)
    assert_close(found, mean + (root @ normals[..., None])[..., 0])


@drawn
@given(groups=st.integers(1, 3), size=SIZES, triangular=st.booleans(), **COMMON)
def test_an_update(call, groups, size, triangular, dtype, seed):
    """A run whose group is out of range learns nothing."""
    rng = np.random.default_rng(seed)
    root, packed, flag = call.root(rng, groups, size, dtype, triangular)
    runs = root.shape[:2]
    mean, action, reward = (
        rng.normal(size=(*runs, *x)).astype(dtype) for x in [(groups, size), (size,), ()]
    )
    group, sd = rng.integers(-1, groups + 1, runs, np.int32), np.full((1, 1), 0.5, dtype)
    given = packed, in_lanes(mean), flag, group, action, reward, sd
    packed, moved, gained = call("update", [packed.shape, mean.shape, runs], *given, in_place=2)
    moved = np.moveaxis(moved.reshape(2, groups, size, -1), -1, 1)
    (after,) = call("unpack", [root.shape], packed, flag)
    after = np.tril(after) if triangular else after

    played = group[..., None] == np.arange(groups)
    for *run, block in np.argwhere(played).tolist():
        run, old, new = tuple(run), root[*run, block], after[*run, block].astype(float)
        z = old.T @ action[run]
        g, spread = old @ z, 0.25 + z @ z
        surprise = reward[run] - mean[run][block].astype(float) @ action[run]
        assert_close(moved[run][block], mean[run][block] + g * surprise / spread)
        assert_close((new @ new.T).astype(dtype), old @ old.T - np.outer(g, g) / spread)
        assert_close(1 + gained[run], 1 + np.log(spread / 0.25))
        if not triangular:
            assert_close(new.astype(dtype), old - np.outer(g, z) / (spread + 0.5 * np.sqrt(spread)))
    np.testing.assert_array_equal(after[~played], root[~played])
    np.testing.assert_array_equal(moved[~played], mean[~played])
    assert not gained[~played.any(-1)].any()


@drawn
@given(count=st.sampled_from([1, 3, 19]), size=st.sampled_from([1, 7, 8, 12, 33, 120]), **COMMON)
def test_normals_and_spheres(call, count, size, dtype, seed):
    key, stream = np.array([[seed // 7, seed % 7]], np.uint32), np.uint32([2**31 + seed % 100])
    u, v = ((hashed(key[0], stream[0], count * size) >> 9) + 0.5) / 2**23
    wanted = (np.sqrt(-2 * np.log(u)) * np.sin(np.pi * (v - 0.5))).reshape(count, size)
    shape = (count, 1, size) if seed % 2 else (1, count, size)
    given = key, stream, size * np.arange(shape[0], dtype=np.uint32)
    normals, points = (
        call("normals", [shape], *given, np.array([x], dtype))[0].reshape(count, size)
        for x in (-1, 5)
    )
    tolerance = 1e-6 if dtype == "float32" else 1e-9  # the sine's series ends at x¹³
    np.testing.assert_allclose(normals, wanted, rtol=tolerance)
    unit = wanted / np.linalg.norm(wanted, axis=1, keepdims=True)
    np.testing.assert_allclose(points, 5 * unit, rtol=2 * tolerance)


LAYOUTS = {
    "dense": jb.envs.Sphere(7, 13, availability=0.7),
    "grouped": jb.envs.Grouped(3, 2, 2, link="logistic"),
    "independent": jb.envs.KArmed(18),
    "many fixed arms": jb.envs.FixedActions(np.indices([2] * 5).reshape(5, -1).T, noise_sd=0.003),
}
RULES = {
    "greedy": jb.Greedy(),
    "oful": jb.OFUL("logdet"),
    "sg": jb.SievedGreedy([0.0, 0.6, 1.0], 2.0),
    "ts": jb.ThompsonSampling(),
}


@pytest.mark.filterwarnings("ignore::jaxbandit.errors.PrecisionWarning")
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_loop_plays_as_the_one_that_is_loaded(call, layout, dtype, monkeypatch):
    """That one is held to `rollout` by tests/engine. With fused products, the bits are the same."""

    def regret():
        return jb.simulate(LAYOUTS[layout], RULES, 40, 3, dtype=dtype, device="cpu").data["regret"]

    def through_harness(name, width, arguments, results):
        with turns:
            call.fill(name, arguments, results)
        calls.append(name)

    wanted, turns, calls = regret(), threading.Lock(), []
    monkeypatch.setattr(native_loop, "call_now", through_harness)
    found = regret()
    assert len(calls) >= len(RULES)
    if dtype == "float64" or call.fuses == (kernels.find().width > 16):
        np.testing.assert_array_equal(found, wanted)


def sound_calls(call):
    """One pack for each use: the kernel, the results' shapes, and the arguments."""
    lanes, size = call.width // 4, 3

    def ones(*shape, dtype="f", runs=lanes):
        return np.ones((runs, *shape), dtype)

    root, mean, one, arms = ones(2, size, size), ones(2, size), ones(), (lanes, 2, 4)
    index, words, rounds = ones(dtype="i"), ones(dtype="I"), ones(3, 2, 4, size)
    posterior, seen = (root, mean, index), (index, mean[:, 0], one, one)
    return {
        "means": ("predict", [arms], rounds, index, mean),
        "normals": ("normals", [(lanes, 2, 9)], ones(2, dtype="I"), words, words, one),
        "pack": ("pack", [root.shape], root, index),
        "sample": ("predict", [arms], rounds, index, *posterior, mean),
        "unpack": ("unpack", [root.shape], root, index),
        "update": ("update", [root.shape, mean.shape, (lanes,)], *posterior, *seen),
        "variances": ("predict", [arms] * 2, rounds, index, *posterior),
    }


@pytest.mark.parametrize(
    "use", ["means", "normals", "pack", "sample", "unpack", "update", "variances"]
)
def test_every_wrong_shape_and_type_is_refused(call, use):
    name, shapes, *arrays = sound_calls(call)[use]
    in_place = 2 * (name == "update")
    free = [(0, 1)] * (name == "predict")  # (argument, axis) whose length nothing else shows

    def refused(*arrays, name=name, shapes=shapes, in_place=in_place):
        with pytest.raises(RefusedError, match="was given the wrong"):
            call(name, shapes, *arrays, in_place=in_place, dtype="f")

    call(name, shapes, *arrays, in_place=in_place, dtype="f")
    refused(*arrays, name="other")
    if use != "sample":  # which is then a call for the means
        refused(*arrays[:-1])
    refused(*arrays, arrays[-1])
    refused(*arrays, shapes=[(3, *shapes[0][1:]), *shapes[1:]])
    if in_place:
        refused(*arrays, in_place=0)
        refused(*arrays, in_place=1)
    if use not in ("means", "normals"):  # a packed array that does not fill its lanes
        refused(*(x[1:] for x in arrays), shapes=[(x[0] - 1, *x[1:]) for x in shapes])
    for place, array in enumerate(arrays):
        wrong = [array.astype(float), array[0], array[..., None], array[..., :0]]
        axes = (x for x in range(array.ndim) if (place, x) not in free)
        wrong += [np.concatenate([array, array], axis) for axis in axes]
        for other in wrong:
            refused(*arrays[:place], other, *arrays[place + 1 :])
