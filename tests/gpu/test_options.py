"""XLA options that no card has tried, and the counting of a compiled program."""

import itertools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from commands import python

import jaxbandit as jb
from jaxbandit.engine import programs
from jaxbandit.engine.gpu.costs import count_text


def lowered():
    return jax.jit(lambda x: 2 * x, donate_argnums=0).lower(jnp.ones(3))


def test_options_that_do_not_compile_are_dropped_with_a_warning(monkeypatch):
    monkeypatch.setitem(programs.OPTIONS, "gpu", {"xla_gpu_option_that_has_gone": 1})
    with pytest.warns(UserWarning, match="its defaults are used.*JAXBANDIT_XLA_DEFAULTS=1"):
        double = programs.Executable(lowered(), "gpu", (0,))
    np.testing.assert_array_equal(double(jnp.ones(3)), 2)
    assert double.fell_back


SCHEDULER = "xla_cpu_scheduler_type: CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"


def options_used(folder):
    """As XLA has written them down for the program that plays the rounds."""
    (dump,) = folder.glob("*play_batch*.debug_options")
    return dump.read_text()


def test_xla_has_every_option_for_the_cpu_and_only_an_unknown_one_is_dropped(monkeypatch, tmp_path):
    monkeypatch.setitem(programs.OPTIONS["cpu"], "xla_cpu_option_that_has_gone", 1)
    monkeypatch.setitem(programs.OPTIONS["cpu"], "xla_dump_to", str(tmp_path))
    with pytest.warns(UserWarning, match="refuses the XLA option") as said:
        jb.simulate(jb.envs.KArmed(2), jb.Roful(lambda view: 1.234 * view.mean), 5, 2)
    assert all("xla_cpu_option_that_has_gone" in str(x.message) for x in said)
    assert SCHEDULER in options_used(tmp_path)


def failing_in_call(number):
    double = programs.Executable(lowered(), "gpu", (0,))
    calls, sound = itertools.count(1), double.compiled

    def failing(state):
        if next(calls) < number:
            return sound(state)
        state.delete()
        raise jax.errors.JaxRuntimeError("INTERNAL: CUDA graph")

    double.compiled = failing
    return double


@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_early_call_that_fails_is_made_again_with_the_defaults_and_loses_no_state(number):
    double = failing_in_call(number)
    with pytest.warns(UserWarning, match="INTERNAL: CUDA graph"):
        np.testing.assert_array_equal(double(double(double(double(jnp.ones(3))))), 16)


def test_a_later_failure_names_the_way_round_our_options():
    double = failing_in_call(4)
    state = double(double(double(jnp.ones(3))))
    with pytest.raises(jb.SimulationError, match=r"CUDA graph.*JAXBANDIT_XLA_DEFAULTS=1"):
        double(state)


def test_a_user_can_start_with_the_defaults(monkeypatch, recwarn):
    monkeypatch.setitem(programs.OPTIONS, "gpu", {"xla_gpu_option_that_has_gone": 1})
    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")
    np.testing.assert_array_equal(programs.Executable(lowered(), "gpu", (0,))(jnp.ones(3)), 2)
    assert not recwarn


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defaults", "flag", "wanted"),
    [
        # Two LAPACK calls at once can hang a machine of two cores, but only now and then.
        ("1", "", SCHEDULER),
        ("0", "--xla_cpu_prefer_vector_width=128", "xla_cpu_prefer_vector_width: 128"),
    ],
    ids=["LAPACK takes turns even under the defaults", "a flag of the user's wins"],
)
def test_the_options_that_xla_gets(defaults, flag, wanted, tmp_path):
    code = """
import jax.numpy as jnp, jaxbandit as jb
rule = jb.Roful(lambda view: view.mean + jnp.linalg.cholesky(view.covariance)[0])
jb.simulate(jb.envs.KArmed(2), rule, 5, 2)
"""
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_dump_to={tmp_path} {flag}"
    python(code, env=os.environ | {"XLA_FLAGS": flags, "JAXBANDIT_XLA_DEFAULTS": defaults})
    assert wanted in options_used(tmp_path)


HLO = """
%row (a: f32[100,10], i: s32[]) -> f32[1,10] {
  %a = f32[100,10]{1,0} parameter(0)
  %i = s32[] parameter(1)
  ROOT %slice = f32[1,10]{1,0} dynamic-slice(%a, %i, %i), dynamic_slice_sizes={1,10}
}
%body (p: (f32[100,10], s32[])) -> (f32[100,10], s32[]) {
  %p = (f32[100,10]{1,0}, s32[]) parameter(0)
  %x = f32[100,10]{1,0} get-tuple-element(%p), index=0
  %n = s32[] get-tuple-element(%p), index=1
  %one = f32[1,10]{1,0} fusion(%x, %n), kind=kLoop, calls=%row
  %all = f32[100,10]{1,0} copy(%x)
  ROOT %next = (f32[100,10]{1,0}, s32[]) tuple(%all, %n)
}
%more (q: (f32[100,10], s32[])) -> pred[] {
  %q = (f32[100,10]{1,0}, s32[]) parameter(0)
  %m = s32[] get-tuple-element(%q), index=1
  ROOT %less = pred[] compare(%m, %m), direction=LT
}
ENTRY %main (s: (f32[100,10], s32[])) -> (f32[100,10], s32[]) {
  %s = (f32[100,10]{1,0}, s32[]) parameter(0)
  ROOT %loop = (f32[100,10]{1,0}, s32[]) while(%s), condition=%more, body=%body, TRIPS
}
""".replace("TRIPS", 'backend_config={"known_trip_count":{"n":"7"}}')


def test_a_loops_kernels_count_once_a_trip_and_a_slice_moves_only_its_part():
    row, copy, condition = 40 + 4 + 40, 4000 + 4000, 4 + 4 + 1
    assert count_text(HLO) == (7 * 3, 7 * (row + copy + condition))
