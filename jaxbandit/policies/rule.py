"""The paper's ROFUL loop: keep a model of the rewards, and play the arm of the highest worth."""

import functools
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed, padded
from jaxbandit.core.arrays import or_nan
from jaxbandit.core.checks import SCALE
from jaxbandit.core.component import (
    Horizon,
    Param,
    Scalar,
    Sweep,
    added,
    altered,
    fields,
    held,
    param,
    parameters,
)
from jaxbandit.core.spec import Spec
from jaxbandit.core.threefry import GENERATOR
from jaxbandit.errors import InputError, doubt, shown
from jaxbandit.models.gaussian import GaussianPrediction, group_of
from jaxbandit.models.mixture import Mixture, unit_free
from jaxbandit.models.protocol import Model, Prediction, State
from jaxbandit.models.ridge import DISCOUNT, Ridge
from jaxbandit.policies import radii
from jaxbandit.policies.choice import Ranking, Ties, pick, same_choice
from jaxbandit.policies.learning import (
    SCALES,
    check_one_model,
    inner_rules,
    learning,
    model_of,
    shares_its_model,
)
from jaxbandit.policies.protocol import Policy, key_names
from jaxbandit.policies.view import View

_RADII = "radius", "inflation"
_RIDGE = Ridge()
_Policy = TypeVar("_Policy", bound=Policy)


class RuleState(NamedTuple):
    """All that a rule remembers."""

    posterior: State  # the model's state; during a chunk, in the form of its `FastPath`
    observations: jax.Array  # (): rewards seen so far
    spec: Spec  # with the policy's own λ and σ
    horizon: jax.Array

    def with_posterior(self, posterior: State) -> "RuleState":
        return self._replace(posterior=posterior, observations=self.observations + 1)


class Choice(NamedTuple):
    """The chosen arm, and what a rule worked out on the way to it."""

    arm: jax.Array
    view: View | None = None
    prediction: Prediction | None = None
    ranking: Ranking | None = None
    # For a sieve: the rates in (low, high] would have chosen this arm too.
    rates: tuple[jax.Array, jax.Array] | None = None


class Rule(Policy):
    """A policy that ranks arms from a model's means and widths. A subclass defines `worth`.

    Fields annotated `float` can be swept and tuned, and fields annotated `int` are sizes. A field
    named `radius` sets the view's bounds. It takes a number, the name of a formula or a
    `Schedule`, and so does one named `inflation`. A field named `discount` is the one below, with
    another default.

    Attributes:
        prior_var: λ, the prior variance of each coordinate of θ. Defaults to the environment's.
        noise_sd: σ, the noise level that the policy assumes. Defaults to the environment's.
        discount: γ, in (0, 1], for a θ that moves. A reward that s others have followed has the
            weight γˢ. The prior keeps its weight.
        model: a `Model`. Defaults to `jb.models.Ridge()`.

    Example:
        >>> import jaxbandit as jb
        >>> class Bonus(jb.Rule):
        ...     scale: float = 2.0
        ...     def worth(self, view):
        ...         return view.mean + self.scale * view.width
        >>> results = jb.simulate(jb.envs.Sphere(3, 2), Bonus(scale=[0.5, 1.0]), horizon=20)
        >>> results.summary()["scale"].tolist()
        [0.5, 1.0]
    """

    prior_var: Param = param(default=None, check=SCALE, kw_only=True)
    noise_sd: Param = param(default=None, check=SCALE, kw_only=True)
    discount: Param = param(default=None, check=DISCOUNT, kw_only=True, optional=True)
    model: Any = added(Model, default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_worth" in vars(cls):  # the method's name in version 0.1
            cls.worth = vars(cls)["_worth"]  # type: ignore[method-assign]
        for field in fields(cls):
            if field.name in _RADII and "check" not in field.metadata:
                field.metadata = {"check": radii.check_radius}  # type: ignore[assignment]
            # A rule written for version 0.1 may mean something else by this name.
            if field.name == "discount" and not hasattr(cls, "_worth"):
                field.metadata = {"check": DISCOUNT, "optional": True}  # type: ignore[assignment]

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            found = held(self, name)
            # `super().worth` does not come this way, so it is still the parent's own formula.
            return _as_alone(self, found) if name == "worth" and callable(found) else found

    def __post_init__(self) -> None:
        super().__post_init__()
        check_one_model(self)
        if (type(self).select, type(self).update) != (Rule.select, Rule.update):
            raise InputError(
                f"{type(self).__name__} overrides select or update, which the fast path does not "
                "call. Subclass Policy instead, and keep the built-in rule as a field of it."
            )
        if not isinstance(given := learning(self).get("model"), Model | None):
            hint = f" Call it: {given.__name__}()." if isinstance(given, type) else ""
            raise InputError(
                f"model must be one jb.Model, such as jb.models.Ridge(); got {shown(given)}.{hint} "
                "To compare models, give a dict with a policy for each."
            )
        if not isinstance(model_of(self), Ridge) and not key_names(self):
            raise InputError(
                f"{type(self).__name__}.init must pass on the key that its model starts from. "
                "Write init(self, spec, horizon, key), and call super().init(spec, horizon, key)."
            )
        for name in SCALES if isinstance(model_of(self), Mixture) else ():
            if getattr(self, name) is not None:
                raise InputError(
                    f"Auto learns {name} from its rewards, as does any rule with a Mixture, "
                    "so it cannot be given one. Leave it out, or use recommended()."
                )

    def worth(self, view: View) -> jax.Array:
        """One number for each arm: (n,). The available arm with the highest is played.

        Called by another rule, it has this rule's own radius, and −∞ for what its sieve drops.
        """
        raise InputError(f"{type(self).__name__} must define worth(self, view).")

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array | None = None) -> RuleState:
        """The state before the first round. `key` is for a model that starts at random."""
        for name, value in parameters(self).items():
            if isinstance(value, Sweep):
                raise InputError(
                    f"{name} is a list, which only simulate and run expand. In your own loop, "
                    "give one value, or build the policy inside jax.vmap."
                )
        spec = jax.tree.map(lambda x: jnp.asarray(x, float), assumed(self, spec))
        key = jax.random.key(0, impl=GENERATOR) if key is None else key
        posterior = model_of(self).init(spec, horizon, key)
        clock, kept = jnp.zeros((), jnp.int32), altered(spec, _fixed=None)
        return RuleState(posterior, clock, kept, jnp.asarray(horizon, float))

    def select(
        self,
        state: RuleState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> jax.Array:
        return selected(self, state, key, actions, available).arm

    def probabilities(
        self,
        state: RuleState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> jax.Array:
        from jaxbandit.policies.probability import probabilities  # which knows the sieve

        rule = resolved(self, state.spec, state.horizon)
        return probabilities(rule, selected(rule, state, key, actions, available))

    def update(
        self, state: RuleState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> RuleState:
        spec, dtype = state.spec, state.horizon.dtype
        if jnp.shape(action) != (spec.group_dim,):
            raise InputError(
                f"update takes the chosen arm's vector, of shape ({spec.group_dim},); "
                f"got shape {jnp.shape(action)}."
            )
        vector, paid = jnp.asarray(action, dtype), jnp.asarray(reward, dtype).reshape(())
        place = jnp.asarray(arm).reshape(())
        listed = (place >= 0) & (place < spec.num_arms) & (place % 1 == 0)
        sound = listed & jnp.isfinite(paid) & jnp.isfinite(vector).all()
        message = (
            f"update takes an arm from 0 to {spec.num_arms - 1}, and a finite action and reward; "
            f"got the arm {place} and the reward {paid}. Skip the update if there is no reward, or "
            "if select has returned -1."
        )
        paid = or_nan(sound, paid, message)  # a NaN in θ̂ makes `select` return −1
        group = group_of(place.astype(jnp.int32), spec.num_arms // spec.groups, spec.groups)
        model, posterior = model_of(self), state.posterior
        if model._jb_prediction() is GaussianPrediction:  # which needs no padding
            return state.with_posterior(posterior.update(group, vector, paid))
        action = padded(vector, group, spec.groups)
        return state.with_posterior(model.update(posterior, action, paid))

    # A few built-in rules change these. The prefix leaves a subclass's own names free.

    def _jb_default_model(self) -> Model:
        inner = (rule._jb_default_model() for rule in inner_rules(self))
        return next((model for model in inner if type(model) is not Ridge), _RIDGE)

    def _jb_resolved(self, spec: Spec, horizon: Scalar) -> Self:
        """With a number for each named radius that is a constant."""
        named = {name: getattr(self, name) for name in _RADII if hasattr(self, name)}
        return altered(self, **{k: radii.evaluate(x, spec, horizon) for k, x in named.items()})

    def _jb_evaluate(self, view: View) -> jax.Array:
        return held(self, "worth")(view)

    def _jb_in_a_sieve(self, view: View) -> jax.Array:
        """The worths by which a sieve, whose `view` this is, ranks its survivors."""
        return worths(self, view)

    def _jb_ranking(self, view: View) -> Ranking:
        return Ranking(None, worths(self, view), None)


def _as_alone(rule: Rule, own: Callable[..., jax.Array]) -> MethodType:
    """`rule.worth`, which ranks the arms as the rule does. `own` is what its author wrote."""

    @functools.wraps(own)
    def worth(rule: Rule, view: View, *more: object, **named: object) -> jax.Array:
        if more or named:
            return own(view, *more, **named)
        prediction = view._prediction
        if not shares_its_model(rule, view._callers):
            doubt(
                f"{type(rule).__name__} is called by another rule, so its own model, λ, σ and "
                "discount are not used. Make it a field of that rule, or give them to that rule."
            )
        asked = {"radius": view._radius} if view._asked_for else {}
        found = ranking(altered(rule._jb_resolved(prediction.spec, view.horizon), **asked), view)
        kept = found.candidates(view.available) | ~view.available | jnp.isnan(found.worth)
        return found.worth if found.tier is None else jnp.where(kept, found.worth, -jnp.inf)

    return MethodType(worth, rule)


def selected(
    rule: Rule, state: RuleState, key: jax.Array, actions: jax.Array, available: jax.Array | None
) -> Choice:
    """`Rule.select`, with what it has worked out."""
    if state.spec.continuous:
        raise InputError(
            "select returns the index of a listed arm, and a ball has infinitely many. Run it "
            "with simulate or rollout, or give init the Spec of a finite problem."
        )
    listed = Listed.checked(actions, state.spec, state.horizon.dtype)
    mask = None if available is None else jnp.asarray(available)
    return choose(resolved(rule, state.spec, state.horizon), state, Ties(key), listed, mask)


def choose(
    rule: Rule, state: RuleState, ties: Ties, actions: Listed, available: jax.Array | None
) -> Choice:
    """`selected` for a `resolved` rule and checked arrays."""
    view, prediction = look(rule, state, ties.key, actions, available)
    ranking = jax.lax.stop_gradient(rule._jb_ranking(view))  # a choice has no derivative
    arm = pick(ranking, ties, view)
    rates = None if ranking.sieve is None else same_choice(ranking, ties, view, arm)
    return Choice(arm, view, prediction, ranking, rates)


def look(
    rule: Rule, state: RuleState, key: jax.Array, actions: Listed, available: jax.Array | None
) -> tuple[View, Prediction]:
    """What the rule knows of a round's arms."""
    model, spec = model_of(rule), state.spec
    prediction = model._jb_prediction()(model, state.posterior, actions, spec)
    if isinstance(model, Mixture):
        state = state._replace(spec=state.posterior.estimated(spec))
    return with_own_radius(rule, View(state, prediction, key, available)), prediction


def worths(rule: Rule, view: View) -> jax.Array:
    """The rule's worths, (n,), from the view with its own radius."""
    worth = jnp.asarray(rule._jb_evaluate(with_own_radius(rule, view)), view.horizon.dtype)
    if worth.shape != view.available.shape:
        raise InputError(
            f"A worth function must return one number for each arm, shape "
            f"{view.available.shape}; got shape {worth.shape}."
        )
    return worth


def ranking(rule: Rule, view: View) -> Ranking:
    return rule._jb_ranking(with_own_radius(rule, view))


def with_own_radius(rule: Rule, view: View) -> View:
    view = view.with_radius(getattr(rule, "radius", "rho"))
    view._asked_for, view._callers = False, (*view._callers, rule)
    return view


def assumed(policy: Policy, spec: Spec) -> Spec:
    """`spec` with the λ and σ that the policy assumes."""
    if not isinstance(policy, Rule):
        return altered(spec, noise_sd=spec.noise_sd or 1.0)
    if isinstance(model_of(policy), Mixture):
        return unit_free(spec)
    given = {name: x for name, x in learning(policy).items() if name in SCALES and x is not None}
    if "noise_sd" not in given and not isinstance(spec.noise_sd, jax.Array):
        if not spec.noise_sd:
            raise InputError(
                "The environment has no noise, so the policy needs a noise_sd > 0 of its own, "
                "such as noise_sd=0.1."
            )
        SCALE("noise_sd", spec.noise_sd)  # the policy divides by it
    return altered(spec, **given)


def resolved(policy: _Policy, spec: Spec, horizon: Scalar) -> _Policy:
    """The policy with a number for each parameter that `spec` and `horizon` determine."""
    if not isinstance(policy, Rule):
        return policy._jb_resolved(spec, horizon)
    spec, scales = assumed(policy, spec), () if isinstance(model_of(policy), Mixture) else SCALES
    return altered(policy._jb_resolved(spec, horizon), **{x: getattr(spec, x) for x in scales})
