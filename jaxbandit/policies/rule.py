"""The paper's ROFUL loop: keep a Gaussian posterior, and play the arm of the highest worth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed
from jaxbandit.base.checks import SCALE, Range
from jaxbandit.base.component import Param, Scalar, Sweep, altered, fields, param, parameters
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies import radii
from jaxbandit.policies.choice import Ranking, Ties, pick, same_choice
from jaxbandit.policies.player import Decision, Offer, Player, player
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.view import View
from jaxbandit.posterior import choose
from jaxbandit.posterior.forecast import Forecast
from jaxbandit.posterior.gaussian import group_of

_RADII = ("radius", "inflation")
_DISCOUNT = Range(0, 1, strict=True)


class RuleState(NamedTuple):
    """All that a rule remembers."""

    posterior: Any  # from `choose.prior`; during a chunk, that of its `Method`
    observations: jax.Array  # (): rewards seen so far
    spec: Spec  # with the policy's own λ and σ
    horizon: jax.Array


class Rule(Policy):
    """A policy that ranks arms from the Gaussian posterior. A subclass defines `worth`.

    Fields annotated `float` can be swept and tuned, and fields annotated `int` are sizes. A field
    named `radius` sets the view's bounds. It takes a number or the name of a formula, and so does
    one named `inflation`. A field named `discount` is the one below, with another default.

    Attributes:
        prior_var: λ, the prior variance of each coordinate of θ. Defaults to the environment's.
        noise_sd: σ, the noise level that the policy assumes. Defaults to the environment's.
        discount: γ, in (0, 1], for a θ that moves. A reward that s others have followed has the
            weight γˢ. The prior keeps its weight.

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
    discount: Param = param(default=None, check=_DISCOUNT, kw_only=True, optional=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_worth" in vars(cls):  # the method's name in version 0.1
            cls.worth = vars(cls)["_worth"]  # type: ignore[method-assign]
        for field in fields(cls):
            if field.name in _RADII and "check" not in field.metadata:
                field.metadata = {"check": radii.check_radius}  # type: ignore[assignment]
            # A rule written for version 0.1 may mean something else by this name.
            if field.name == "discount" and not hasattr(cls, "_worth"):
                field.metadata = {"check": _DISCOUNT, "optional": True}  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if (type(self).select, type(self).update) != (Rule.select, Rule.update):
            raise InputError(
                f"{type(self).__name__} overrides select or update, which the fast path does not "
                "call. Subclass Policy instead, and keep the built-in rule as a field of it."
            )
        rule_player(self).check()

    def worth(self, view: View) -> jax.Array:
        """One number for each arm: (n,). The available arm with the highest is played."""
        raise InputError(f"{type(self).__name__} must define worth(self, view).")

    def init(self, spec: Spec, horizon: int | jax.Array) -> RuleState:
        for name, value in parameters(self).items():
            if isinstance(value, Sweep):
                raise InputError(
                    f"{name} is a list, which only simulate and run expand. In your own loop, "
                    "give one value, or build the policy inside jax.vmap."
                )
        spec = jax.tree.map(lambda x: jnp.asarray(x, float), player(self).believed(spec))
        posterior = choose.prior(spec, player(self).discount, player(self).learns_scales)
        seen, rounds = jnp.zeros((), jnp.int32), jnp.asarray(horizon, float)
        return RuleState(posterior, seen, spec, rounds)

    def select(
        self,
        state: RuleState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> jax.Array:
        if state.spec.continuous:
            raise InputError(
                "select returns the index of a listed arm, and a ball has infinitely many. Run it "
                "with simulate, or give init the Spec of a finite problem."
            )
        listed = Listed.checked(actions, state.spec, state.posterior.mean.dtype)
        mask = None if available is None else jnp.asarray(available)
        offer = Offer(listed, mask, key, Ties(key))
        return player(player(self).resolved(state.spec, state.horizon)).decide(state, offer).arm

    def update(
        self, state: RuleState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> RuleState:
        spec, dtype = state.spec, state.posterior.mean.dtype
        if jnp.shape(action) != (spec.group_dim,):
            raise InputError(
                f"update takes the chosen arm's vector, of shape ({spec.group_dim},); "
                f"got shape {jnp.shape(action)}."
            )
        vector, paid = jnp.asarray(action, dtype), jnp.asarray(reward, dtype).reshape(())
        place = jnp.asarray(arm).reshape(())
        listed = (place >= 0) & (place < spec.num_arms) & (place % 1 == 0)
        sound = listed & jnp.isfinite(paid) & jnp.isfinite(vector).all()
        if not isinstance(sound, jax.core.Tracer) and not sound:
            raise InputError(
                f"update takes an arm from 0 to {spec.num_arms - 1}, and a finite action and "
                f"reward; got the arm {place} and the reward {paid}. Skip the update if there is "
                "no reward, or if select has returned -1."
            )
        group = group_of(place.astype(jnp.int32), spec.num_arms // spec.groups, spec.groups)
        # Compiled code cannot raise. A NaN in θ̂ makes `select` return −1.
        return _after(state, state.posterior.update(group, vector, jnp.where(sound, paid, jnp.nan)))


class RulePlayer(Player):
    """Shares the posterior's products between a rule's choice and its update."""

    has_posterior = True

    @property
    def model_fields(self) -> tuple[str, ...]:
        """Those that shape the posterior. A subclass can mean something else by `discount`."""
        ours = self.policy.__dataclass_fields__["discount"].metadata.get("optional")
        return ("prior_var", "noise_sd", "discount") if ours else ("prior_var", "noise_sd")

    @property
    def discount(self) -> Scalar | None:
        return self.policy.discount if "discount" in self.model_fields else None

    def model(self) -> dict[str, Any]:
        """The values of the fields that shape the posterior."""
        rule = self.policy
        return {"prior_var": rule.prior_var, "noise_sd": rule.noise_sd, "discount": self.discount}

    def check(self) -> None:
        """Refuse a field that would have no effect."""
        for name in ("prior_var", "noise_sd") if self.learns_scales else ():
            if getattr(self.policy, name) is not None:
                raise InputError(
                    f"Auto learns {name} from its rewards, so it cannot be given one. Leave it "
                    "out, or use recommended()."
                )

    def believed(self, spec: Spec) -> Spec:
        if self.learns_scales:
            return choose.unit_free(spec)
        rule = self.policy
        if rule.noise_sd is None and not isinstance(spec.noise_sd, jax.Array):
            if not spec.noise_sd:
                raise InputError(
                    "The environment has no noise, so the policy needs a noise_sd > 0 of its own, "
                    "such as noise_sd=0.1."
                )
            SCALE("noise_sd", spec.noise_sd)  # the policy divides by it
        own = {"prior_var": rule.prior_var, "noise_sd": rule.noise_sd}
        return altered(spec, **{name: value for name, value in own.items() if value is not None})

    def resolved(self, spec: Spec, horizon: Scalar) -> Rule:
        spec = self.believed(spec)
        numbers = self.radii(spec, horizon)
        if not self.learns_scales:
            numbers |= {"prior_var": spec.prior_var, "noise_sd": spec.noise_sd}
        return altered(self.policy, **numbers)

    def radii(self, spec: Spec, horizon: Scalar) -> dict[str, Any]:
        """The fields that can name a radius, with a number for each that is a constant."""
        named = {name: getattr(self.policy, name) for name in _RADII if hasattr(self.policy, name)}
        return {name: radii.evaluate(x, spec, horizon) for name, x in named.items()}

    def worths(self, view: View) -> jax.Array:
        """The rule's worths, (n,), from a view with the rule's own radius."""
        worth = jnp.asarray(self.evaluate(self.own(view)), view.horizon.dtype)
        if worth.shape != view.available.shape:
            raise InputError(
                f"A worth function must return one number for each arm, shape "
                f"{view.available.shape}; got shape {worth.shape}."
            )
        return worth

    def sieved_worths(self, view: View) -> jax.Array:
        """Those by which a sieve, whose `view` this is, ranks its survivors."""
        return self.worths(view)

    def evaluate(self, view: View) -> jax.Array:
        return self.policy.worth(view)

    def own(self, view: View) -> View:
        """`view` with this rule's confidence bounds; those of ρ if it has no radius."""
        return view.with_radius(getattr(self.policy, "radius", "rho"))

    def ranking(self, view: View) -> Ranking:
        return Ranking(None, self.worths(view), None)

    def view(self, state: RuleState, offer: Offer) -> tuple[View, Forecast]:
        forecast = Forecast(state.posterior, offer.actions)
        if self.learns_scales:
            state = state._replace(spec=state.posterior.estimated(state.spec))
        return self.own(View(state, forecast, offer.key, offer.available)), forecast

    def decide(self, state: RuleState, offer: Offer) -> Decision:
        view, forecast = self.view(state, offer)
        ranking = self.ranking(view)
        arm = pick(ranking.tier, ranking.worth, offer.ties, view.available)
        rates = None if ranking.sieve is None else same_choice(*ranking.sieve, offer.ties, arm)
        return Decision(arm, view, forecast, rates, ranking)

    def learn(
        self, state: RuleState, offer: Offer, decision: Decision, reward: jax.Array
    ) -> RuleState:
        assert decision.forecast is not None
        return _after(state, decision.forecast.observe(decision.arm, reward))

    def is_sound(self, state: RuleState) -> jax.Array:
        # A root that is not finite spoils the mean in the same update, or in the next one.
        return jnp.isfinite(state.posterior.mean.sum() + state.posterior.information)


player.register(Rule, RulePlayer)


def rule_player(rule: Rule) -> RulePlayer:
    """`player`, for code that knows that it has a rule."""
    found = player(rule)
    assert isinstance(found, RulePlayer)
    return found


def _after(state: RuleState, posterior: Any) -> RuleState:
    return state._replace(posterior=posterior, observations=state.observations + 1)
