"""How a rule learns: its model, λ, σ and discount. It shares them with the rules inside it."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxbandit.core.component import altered, fields, held
from jaxbandit.errors import InputError
from jaxbandit.models.protocol import Model
from jaxbandit.models.ridge import Ridge
from jaxbandit.policies.protocol import Policy

if TYPE_CHECKING:
    from jaxbandit.policies.rule import Rule

SCALES = "prior_var", "noise_sd"


def learning(rule: "Rule") -> dict[str, Any]:
    """How a rule learns: as its own fields say, or else as those of a rule inside it do."""
    found = own_learning(rule)
    for inner in map(learning, inner_rules(rule)):
        found = {name: inner.get(name) if x is None else x for name, x in found.items()}
    return found


def own_learning(rule: "Rule") -> dict[str, Any]:
    """An old subclass can have its own use for two of these names."""
    ours = [x.name for x in fields(rule) if x.metadata.get("optional")]
    ours += ["model"] if isinstance(getattr(rule, "model", None), Model) else []
    return {x: held(rule, x) for x in (*SCALES, "discount", "model") if x in (*SCALES, *ours)}


def inner_rules(rule: "Rule") -> list["Rule"]:
    values = [held(rule, field.name) for field in fields(rule)]
    return [x for x in values if isinstance(x, Policy) and hasattr(x, "_jb_ranking")]  # type: ignore[misc]


def model_of(rule: "Rule") -> Model:
    """The rule's model, with the rule's discount."""
    given = learning(rule)
    model, discount = given.get("model") or rule._jb_default_model(), given.get("discount")
    if discount is not None and getattr(model, "discount", 1) is not None:
        cause = "has one already" if hasattr(model, "discount") else "cannot forget"
        raise InputError(
            f"The rule has a discount, but its model, {type(model).__name__}, {cause}. Leave out "
            "the rule's."
        )
    return model if discount is None else altered(model, discount=discount)


def shares_its_model(rule: "Rule", callers: tuple["Rule", ...]) -> bool:
    """Whether the view of the `callers` comes from the model that `rule` would have alone."""
    if any(rule is x for caller in callers for x in (caller, *inner_rules(caller))):
        return True
    theirs = learning(callers[-1])
    same = all(x is None or x is theirs.get(name) for name, x in learning(rule).items())
    return same and type(model_of(rule)) in (Ridge, type(model_of(callers[-1])))


def check_one_model(rule: "Rule") -> None:
    for inner in inner_rules(rule):
        for name, value in learning(inner).items():
            if value is not None and not _equal(value, learning(rule).get(name)):
                raise InputError(
                    f"{type(rule).__name__} and the rules inside it share one posterior, but "
                    f"have two values of {name}. Set it once."
                )


def _equal(one: object, other: object) -> bool:
    """By value, since a property can make a new model each time."""
    (ours, kind), (theirs, other_kind) = jax.tree.flatten(one), jax.tree.flatten(other)
    pairs = zip(ours, theirs, strict=True)
    return kind == other_kind and all(x is y or np.array_equal(x, y) for x, y in pairs)  # type: ignore[operator]
