"""Input past a limit is refused at once, and no input gives a traceback."""

import gzip
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from commands import cli
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import jaxbandit as jb
from jaxbandit.cli.app import app
from jaxbandit.core import limits
from jaxbandit.engine import devices
from jaxbandit.experiments.names import ENVS, METRICS, POLICIES
from jaxbandit.experiments.run import Launch
from jaxbandit.experiments.toml import read_experiment

K = ["sweep", "--env", "k-armed", "--horizon", "20", "--replications", "3"]
PROBLEM = "\n[envs.sphere]\n{}\n[policies.ts]"
FILES = {
    "a product of lists": PROBLEM.format('dim="2:301:300"\nnum_arms="2:301:300"\nnorm="1:2:300"'),
    "many long ranges": PROBLEM.format("")
    + "".join(f'\n[policies.p{n}]\ntype="sg"\nalpha="0:1:200000"' for n in range(1000)),
    "a horizon of 400 digits": f"horizon = {'9' * 400}" + PROBLEM.format(""),
    "a horizon of 5000 digits": f"horizon = {'9' * 5000}" + PROBLEM.format(""),
    "1000 nested lists": PROBLEM.format(f"dim = {'[' * 1000}{']' * 1000}"),
    "100 nested lists": PROBLEM.format(f"theta = {'[' * 100}{']' * 100}"),
    "a key of 100,000 parts": PROBLEM.format(f"{'a.' * 100_000}a = 1"),
    "a norm of 1e300": PROBLEM.format("norm = 1e300"),
    "a noise of 1e-300": PROBLEM.format("noise_sd = 1e-300"),
    "a dimension of a million": PROBLEM.format("dim = 1_000_000"),
    "2^40 arms": PROBLEM.format("num_arms = 1099511627776"),
}
FLAGS = [
    [*K, "--alpha", "0.5", "--horizon", "10", "--replications", "1000000000"],
    [*K, "--batch", "3000000000"],
    [*K, "--delay", "1e30"],
    [*K, "--shard", "0/99999999999999999999"],
    [*K, "--seed", "9" * 400],
    [*K, "--alpha", ",".join(["0:1:200000"] * 500)],
    [*K, "--alpha", "0:1:1000", "--radius", "1:2:1000"],
    ["diagnose", "--env", "k-armed", "--replications", "1000000000"],
    ["reproduce", "--replications", "4000000000"],
]


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit_gets_one_message_and_leaves_no_folder(name, tmp_path):
    (tmp_path / "e.toml").write_text(FILES[name])
    message = cli("run", tmp_path / "e.toml", "--out", tmp_path / "out", status=2).stderr
    assert message.count("\n") == 1
    assert len(message) < 600
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", FLAGS, ids=lambda flags: " ".join(flags[-2:])[:40])
def test_so_does_a_flag(flags, tmp_path):
    assert cli(*flags, "--out", tmp_path / "out", status=2).stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_list_is_counted_before_it_is_made():
    with pytest.raises(jb.InputError, match="the limit is 200,000"):
        jb.OFUL(range(10**30))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jb.envs.Ball(3, axes=np.ones(10**5)), "dim is 3"),
        (lambda: jb.envs.Ball(10**6, axes=np.ones(10**6)), "of memory"),
        (lambda: jb.envs.KArmed(3, theta=range(10**9)), "range in theta"),
        (lambda: jb.envs.FixedActions([[0.0] * 10**6] * 10**6), "of memory"),
        (lambda: jb.envs.FixedActions(np.broadcast_to(0.0, (10**6, 10**6))), "of memory"),
        (lambda: jb.envs.KArmed(3, theta_switches=range(2, 10**30)), "range in theta_switches"),
        (lambda: jb.envs.KArmed(3, theta_switches=[2] * 10**4), "each once"),
        (lambda: jb.Experiment(jb.envs.KArmed(3), [jb.Greedy()] * 10**5), "a dict of them"),
        (lambda: jb.Roful([0] * 10**5), "must be a function"),
        (lambda: jb.simulate(jb.envs.Sphere(10**6, 5), jb.IDS(samples=10**6), 10, 4), "of memory"),
    ],
)
def test_huge_input_gets_a_short_refusal(make, cause):
    with pytest.raises(jb.InputError, match=cause) as refusal:
        make()
    assert len(str(refusal.value)) < 2000


@pytest.mark.parametrize("kind", ["gz", "zip", "xlsx"])
def test_a_packed_table_is_refused_at_its_limit(kind, tmp_path, monkeypatch):
    path, content = tmp_path / f"table.{kind}", b"x,y\n" + b"1,a\n2,b\n" * 100_000
    if kind == "gz":
        path.write_bytes(gzip.compress(content))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("t.csv" if kind == "zip" else "[Content_Types].xml", content)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 500_000)
    with pytest.raises(jb.InputError, match="unpacks to over 500 kB"):
        jb.envs.Table(path, "y")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's own count of memory")
def test_the_largest_inputs_are_refused_in_under_1_gb(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"1,a\n" * 25_000_000) * 300)  # 30 GB
    (tmp_path / "e.toml").write_text(FILES["a product of lists"])
    script = (
        "import atexit; from jaxbandit.cli.app import main\n"
        "atexit.register(lambda: print(open('/proc/self/status').read()))\nmain()"
    )
    for flags in (
        ["sweep", "--env", "bomb.csv.gz", "--label", "2"],
        ["run", "e.toml", "--dry-run"],
        ["run", "/dev/zero"],
        FLAGS[0],
    ):
        command = [sys.executable, "-c", script, *flags, "--out", "out"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 2, done.stderr
        assert int(re.search(r"VmHWM:\s*(\d+) kB", done.stdout)[1]) < 10**6
        assert not (tmp_path / "out").exists()


def test_the_manual_states_every_limit():
    text = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
    for name, limit in vars(limits).items():
        if name.isupper():
            most = getattr(limit, "most", limit)
            assert f" {most:,} " in text, name


NUMBERS = st.one_of(
    st.integers(-1, 4),
    st.sampled_from([0.5, 2**31, 2**63, 10**400, 1e-300, 1e-45, 1e45, 1e300, float("nan")]),
    st.floats(),
)
WORDS = st.one_of(
    st.sampled_from(["rho", "logdet:0.1", "logdet:", "0:1:3", "1:0:1e9", "bernoulli", "a:b", ":"]),
    st.sampled_from([*POLICIES, *METRICS, "float32", "\0", "~nobody-at-all/x", "x" * 300]),
    st.text(max_size=4),
)
KEYS = st.sampled_from(
    [
        "type",
        "alpha",
        "radius",
        "inner",
        "worth",
        "params",
        "samples",
        "inflation",
        "epsilon",
        "prior_var",
        "noise_sd",
        "dim",
        "norm",
        "num_arms",
        "groups",
        "theta",
        "theta_mean",
        "theta_var",
        "actions",
        "noise",
        "availability",
        "delay",
        "batch",
        "data",
        "label",
        "arm",
        "reward",
        "header",
        "drop",
        "shuffle",
    ]
)
VALUES = st.recursive(
    st.one_of(NUMBERS, WORDS, st.booleans(), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)


def tables(names):
    entry = st.dictionaries(KEYS, VALUES, max_size=2)
    return st.dictionaries(st.sampled_from(list(names)), entry | VALUES, min_size=1, max_size=1)


def fuzzed(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def assert_plan_or_input_error(content, folder):
    (folder / "e.toml").write_bytes(content)
    try:
        experiment, here = read_experiment(folder / "e.toml"), devices.find("cpu")[0]
        work = Launch().prepare(experiment, folder / "out", pretend=here)
    except jb.InputError:
        return
    assert work.jobs


VALID = {"envs": {"k-armed": {}}, "policies": {"greedy": {}}, "horizon": 5, "replications": 2}
SIZES = st.sampled_from(["horizon", "replications", "seed", "dtype", "record", "envs", "policies"])
CHANGES = st.one_of(
    st.fixed_dictionaries({"envs": tables(ENVS)}),
    st.fixed_dictionaries({"policies": tables(POLICIES)}),
    st.dictionaries(SIZES, VALUES, min_size=1, max_size=1),
)
ignoring_warnings = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
@ignoring_warnings
@fuzzed(300)
@given(changes=CHANGES)
def test_any_experiment_file_gives_a_plan_or_an_input_error(changes, tmp_path):
    assert_plan_or_input_error(tomli_w.dumps(VALID | changes).encode(), tmp_path)


@ignoring_warnings
@fuzzed(100)
@given(place=st.integers(0, 70), cut=st.integers(0, 3), inserted=st.binary(max_size=4))
def test_so_do_any_bytes(place, cut, inserted, tmp_path):
    content = tomli_w.dumps(VALID).encode()
    assert_plan_or_input_error(content[:place] + inserted + content[place + cut :], tmp_path)


@pytest.mark.slow
@ignoring_warnings
@fuzzed(200)
@given(
    flag=st.sampled_from(
        [
            "env",
            "alpha",
            "radius",
            "baselines",
            "horizon",
            "replications",
            "seed",
            "dtype",
            "delay",
            "batch",
            "label",
            "header",
            "device",
            "shard",
            "tasks",
            "checkpoint-seconds",
        ]
    ),
    parts=st.lists(st.one_of(NUMBERS.map(str), WORDS), min_size=1, max_size=3),
    separator=st.sampled_from(",:/"),
)
def test_so_do_any_flags(flag, parts, separator, tmp_path):
    given = [*K, "--dry-run", "--out", str(tmp_path / "out"), f"--{flag}={separator.join(parts)}"]
    result = CliRunner().invoke(app, given, catch_exceptions=False)
    assert (result.exit_code, "To compute" in result.stdout) in ((0, True), (2, False)), (
        result.output
    )
    assert not (tmp_path / "out").exists()
