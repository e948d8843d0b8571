"""XLA options that no card has tried, and the counting of a compiled program."""

import itertools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.engine import compiling
from jaxbandit.gpu.counts import count_text


def lowered():
    return jax.jit(lambda x: 2 * x, donate_argnums=0).lower(jnp.ones(3))


def test_options_that_do_not_compile_are_dropped_with_a_warning(monkeypatch):
    monkeypatch.setitem(compiling.OPTIONS, "gpu", {"xla_gpu_option_that_has_gone": 1})
    with pytest.warns(UserWarning, match="its defaults are used.*JAXBANDIT_XLA_DEFAULTS=1"):
        double = compiling.Executable(lowered(), "gpu", (0,))
    np.testing.assert_array_equal(double(jnp.ones(3)), 2)
    assert double.fell_back


def test_this_version_of_xla_has_every_option_for_the_cpu():
    options = tuple(compiling.OPTIONS["cpu"].items())
    assert compiling._known(options) == options


def test_of_the_cpus_options_only_an_unknown_one_is_dropped(monkeypatch):
    known, used = dict(compiling.OPTIONS["cpu"]), []
    monkeypatch.setitem(compiling.OPTIONS["cpu"], "xla_cpu_option_that_has_gone", 1)
    program = lowered()
    spy = types.SimpleNamespace(
        as_text=program.as_text, compile=lambda x: used.append(x) or program.compile(x)
    )
    with pytest.warns(UserWarning, match="refuses the XLA option xla_cpu_option_that_has_gone"):
        np.testing.assert_array_equal(compiling.Executable(spy, "cpu", (0,))(jnp.ones(3)), 2)
    assert used == [known]


def failing_in_call(number):
    double = compiling.Executable(lowered(), "gpu", (0,))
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
    monkeypatch.setitem(compiling.OPTIONS, "gpu", {"xla_gpu_option_that_has_gone": 1})
    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")
    np.testing.assert_array_equal(compiling.Executable(lowered(), "gpu", (0,))(jnp.ones(3)), 2)
    assert not recwarn


def test_a_cpu_takes_lapack_calls_one_at_a_time_even_under_the_defaults(monkeypatch):
    """Two at once can hang a machine of two cores, but only now and then."""
    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")
    program, used = jax.jit(jnp.linalg.cholesky).lower(jnp.eye(3)), []
    spy = types.SimpleNamespace(
        as_text=program.as_text, compile=lambda x: used.append(x) or program.compile(x)
    )
    np.testing.assert_array_equal(compiling.Executable(spy, "cpu", ())(4 * jnp.eye(3))[0, 0], 2)
    assert used == [{"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}]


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
