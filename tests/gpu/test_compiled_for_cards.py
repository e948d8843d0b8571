"""The planner's programs, through XLA's real GPU compiler. These are counts, and nothing runs."""

import re

import jax
import numpy as np
import own_parts
import pytest
from commands import cli
from problems import ON_FIXED_ARMS, RULES, plan, policy_named
from sweeping import experiment_file

import jaxbandit as jb
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.gpu.costs import costs, count
from jaxbandit.engine.programs import OPTIONS, precision
from jaxbandit.engine.simulation import Simulation
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.presets import paper
from jaxbandit.experiments.process import cache_nothing

# A fall-back to XLA's defaults would hide that one of our options has gone.
pytestmark = [pytest.mark.cuda, pytest.mark.filterwarnings("error:XLA failed")]
LAYOUTS = {
    "shared context": lambda: jb.envs.SharedContext(availability=0.9),
    "dense": jb.envs.Sphere,
    "grouped": jb.envs.Grouped,
    "fixed": jb.envs.KArmed,
    "delayed": lambda: jb.envs.SharedContext(delay=3, batch=2),
}
LIBRARY_CALLS = re.compile(r"__cublas\$.*|AllocateBuffer")
# Factorisations on the card. XLA calls cuBLAS for a solve in its default mode, which has no TF32.
SOLVERS = re.compile(r'.*custom_call_target="(cusolver_\w+|__cublas\$triangularSolve)".*')


@pytest.fixture(autouse=True)
def no_cache():
    cache_nothing()


def covering_set():
    """Every policy once. Each layout, width and precision meets both cards."""
    for place, policy in enumerate(RULES):
        layout, card = list(LAYOUTS)[place % len(LAYOUTS)], list(CARDS)[place % 2]
        dtype, replications = ("float32", "float64")[place // 2 % 2], (50, 60_000)[place % 3 > 0]
        yield policy, layout, card, dtype, replications


def sweep(env):
    return jb.Experiment(env, jb.SievedGreedy(np.linspace(0, 1, 1001)), 10_000, 200)


def compiled(experiment, card, solves=False):
    """The costs of the programs, once those have passed what holds for all."""
    jobs = plan(experiment, CARDS[card].hardware())
    found = costs(jobs, CARDS[card].device)
    for cost in found:
        text = cost.program.executable().compiled.as_text()
        assert bool(SOLVERS.search(text)) == (solves and cost.runs > 0), cost.title
        text = SOLVERS.sub("", text)
        assert not reduced_precision(text), cost.title
        assert not host_calls(text), cost.title
        assert jobs[0].dtype == "float64" or "f64[" not in text, cost.title
    assert sum(cost.counts.memory for cost in found) <= jobs[0].shape.memory
    return found


def reduced_precision(text):
    """The matrix products for which TF32 or less is allowed."""
    products = re.findall(r'.*(?: dot\(|custom_call_target="__cublas).*', text)
    exact = "operand_precision={highest,highest}", '"operand_precision":["HIGHEST","HIGHEST"]'
    return [x for x in products if "tf32" in x.lower() or not any(each in x for each in exact)]


def host_calls(text):
    targets = re.findall(r'custom_call_target="(.*?)"', text)
    transfers = re.findall(r" (infeed|outfeed|send|recv)\(", text)
    return [x for x in targets if not LIBRARY_CALLS.fullmatch(x)] + transfers


def test_the_checks_notice_tf32_and_a_callback():
    place = jax.sharding.make_single_device_sharding(CARDS["a100"].device)
    matrix = jax.ShapeDtypeStruct((256, 256), np.float32, sharding=place)
    text = jax.jit(lambda x: x @ x).lower(matrix).compile(OPTIONS["gpu"]).as_text()
    assert reduced_precision(text)
    assert host_calls('custom-call(%x), custom_call_target="xla_ffi_python_gpu_callback"')


@pytest.mark.parametrize(("policy", "layout", "card", "dtype", "replications"), [*covering_set()])
def test_a_policy_compiles(policy, layout, card, dtype, replications):
    made = policy_named(policy)
    experiment = jb.Experiment(LAYOUTS[layout](), made, 1000, replications, dtype=dtype)
    assert len(compiled(experiment, card)) == 2


@pytest.mark.parametrize(
    ("policy", "layout"),
    [
        (jb.SievedGreedy([0.2, 0.8], model=own_parts.Diagonal()), "grouped"),
        (jb.EpsilonGreedy(model=own_parts.Network()), "dense"),
        (own_parts.Restless(), "delayed"),
        (jb.ThompsonSampling(model=jb.models.Logistic()), "grouped"),
        (jb.OFUL(2.0, model=jb.models.Kernel()), "grouped"),
        (jb.Auto(rescale=True), "shared context"),
    ],
    ids=["model", "optax", "policy", "logistic", "kernel", "rescale"],
)
def test_another_model_or_policy_compiles(policy, layout):
    assert len(compiled(jb.Experiment(LAYOUTS[layout](), policy, 1000, 50), "a100")) == 2


@pytest.mark.parametrize(
    ("policy", "env"),
    [
        (jb.OFUL(2.0, model=jb.models.Logistic(exact=True)), jb.envs.Sphere()),
        (jb.ThompsonSampling(model=jb.models.Lasso(threshold=1.0)), jb.envs.Sphere()),
        (jb.ThompsonSampling(model=jb.models.Kernel()), jb.envs.Grouped()),
        (jb.OFUL(2.0, model=jb.models.Kernel()), jb.envs.KArmed()),
        (jb.OFUL(2.0), jb.envs.Ball(21)),
    ],
    ids=["exact", "lasso", "kernel", "fixed", "large ball"],
)
def test_a_model_that_factorises_compiles(policy, env):
    assert len(compiled(jb.Experiment(env, policy, 1000, 50), "a100", solves=True)) == 2


@pytest.mark.parametrize("name", ON_FIXED_ARMS)
def test_a_policy_for_the_best_arm_compiles(name):
    env, record = jb.envs.Sphere(12, 4, redraw=False), ["stopping_time", "correct", "probability"]
    assert (
        len(compiled(jb.Experiment(env, policy_named(name), 1000, 50, record=record), "a100")) == 2
    )


def test_the_papers_experiment_launches_at_most_32_kernels_a_round():
    found = [x for n in (1, 2) for x in compiled(paper(n, "rho", 10_000, 50, seed=0), "a100")]
    assert 10 < sum(cost.kernels_a_round for cost in found) <= 32


@pytest.mark.parametrize(
    ("env", "state", "most"),
    [(jb.envs.SharedContext(), 4 * 120 * 13, 9_000), (jb.envs.Sphere(), 4 * 120 * 121, 60_000)],
    ids=["scenario 1", "scenario 2"],
)
def test_a_decision_of_a_large_sweep_moves_few_bytes(env, state, most):
    _, play = compiled(sweep(env), "a100")
    assert state / 8 < play.bytes_a_decision <= most


def test_the_narrower_batches_of_a_sweep_compile_too():
    job = plan(sweep(jb.envs.SharedContext()), CARDS["h100"].hardware())[0]
    with precision(job.dtype):
        _, (programs,) = Simulation(job, CARDS["h100"].device).prepare()
        narrowest = programs[-1].executable().compiled
    assert len(programs) > 1
    assert not reduced_precision(narrowest.as_text())
    assert count(narrowest).memory <= job.shape.memory


@pytest.mark.parametrize(
    "experiment",
    [
        lambda: paper(2, "rho", 10_000, 50, seed=0),
        lambda: sweep(jb.envs.SharedContext()),
        lambda: sweep(jb.envs.Sphere()),
        lambda: jb.Experiment(jb.envs.Ball(20), jb.SievedGreedy([0.5, 1], 2.0), 1000, 50),
        lambda: jb.Experiment(
            jb.envs.Sphere(1000, 32, redraw=False),
            jb.SievedGreedy(np.linspace(0, 1, 101)),
            1000,
            200,
        ),
    ],
    ids=["small", "large and grouped", "large and dense", "ball", "fixed arms"],
)
def test_a_chunk_is_one_cuda_graph(experiment, tmp_path):
    _, play = compiled(asked := experiment(), "a100")
    with precision(Prepared(asked).settings[0].dtype):
        play.program.lowered().compile(OPTIONS["gpu"] | {"xla_dump_to": str(tmp_path)})
    (dump,) = tmp_path.glob("*play_batch*thunk_sequence_after_thunk_passes.txt")
    text = dump.read_text()
    assert re.findall(r"^\d+: (k\w+)", text, re.M) == ["kCommandBuffer"]
    assert "kWhile" in text


@pytest.mark.parametrize("command", ["reproduce", "sweep", "run"])
def test_a_dry_run_for_a_card_counts_and_writes_nothing(command, tmp_path):
    (tmp_path / "e.toml").write_text("[envs.k-armed]\n[policies.greedy]\n")
    arguments = {
        "reproduce": ["--card", "a100"],
        "sweep": ["--env", "scenario-1", "--alpha", "0:1:1001", "--replications", 200],
        "run": [tmp_path / "e.toml", "--slurm", "--gpus", 1, "--tasks", 2],
    }[command]
    card = "h100" if command == "run" else "a100"
    out = tmp_path / "out"
    printed = cli(command, *arguments, "--out", out, "--dry-run", "--card", card).stdout
    assert re.search(r"\d+ kernels a round, [\d.]+ k?B a decision, [\d.]+ \w+ of memory", printed)
    assert f"1 × {card.upper()}" in printed
    assert not out.exists()


def test_a_dry_run_for_slurm_is_that_of_a_task_with_work_left(tmp_path):
    command = "run", experiment_file(tmp_path), "--out", tmp_path / "out"
    cli(*command, "--shard", "0/2")
    printed = cli(*command, "--slurm", "--gpus=1", "--tasks=2", "--dry-run", "--card=a100").stdout
    assert "To compute: 15 runs" in printed
