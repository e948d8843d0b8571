"""What tables and logs share: rounds that are rows of data, in a random order."""

import sys
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.checks import SCALE, SIZE, Range, check_flag
from jaxbandit.core.component import Param, assign, data, param
from jaxbandit.core.spec import Spec, Truth, typical
from jaxbandit.core.threefry import fold_in
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError

if TYPE_CHECKING:
    from jaxbandit.data.dataset import Dataset


def remarks(env: Environment) -> dict[str, Any]:
    """What results must keep of an environment's data, for their statistics and their readers.

    It follows from the data and from how they were read, so it is no part of an id or a mark.
    """
    return vars(env).get("_remarks", {})


def mean_reward(env: Environment) -> float | None:
    """That of a log, or of a table of rewards."""
    return vars(env).get("_mean_reward")


class Rows(Environment):
    """The fields are the data as numbers. Where and how they were saved is no part of a run."""

    # (N, p), with a model for each arm or with `items`; or (N, n, d), with one shared model
    contexts: Any = data(kw_only=True)
    available: Any = data(default=None, kw_only=True)  # (N, n) booleans
    items: Any = data(default=None, kw_only=True)  # (n, q)
    crossed: int = param(default=0, check=Range(0, whole=True), kw_only=True)  # see `Dataset`
    costs: bool = param(default=False, check=check_flag, kw_only=True)  # if so, rewards are −costs
    num_arms: int = param(check=SIZE, kw_only=True)
    shuffle: bool = param(default=True, check=check_flag, kw_only=True)
    prior_var: Param = param(default=1.0, check=SCALE, kw_only=True)
    noise_sd: Param = param(default=0.5, check=SCALE, kw_only=True)

    def _adopt(
        self,
        dataset: "Dataset",
        rewards: np.ndarray | None,
        notes: list[str],
        quiet: bool,
        **fields: Any,
    ) -> None:
        """Set and check the fields, and say what was understood. `rewards` may be costs."""
        scales = {"noise_sd": 0.5, "prior_var": 1.0}
        if rewards is not None and (rewards.min() < 0 or rewards.max() > 1):
            # Rounded, so that a sum taken in another order is no other experiment.
            sizes = {"noise_sd": rewards.std() or 1.0, "prior_var": np.square(rewards).mean()}
            scales = {name: float(f"{size:.3g}") for name, size in sizes.items()}
            if taken := [f"{k} is {x:g}" for k, x in scales.items() if fields[k] is None]:
                notes = [*notes, f"From the size of the rewards, {' and '.join(taken)}."]
        fields |= {name: scale for name, scale in scales.items() if fields[name] is None}
        check_flag("shuffle", fields["shuffle"])
        fields |= {name: getattr(dataset, name) for name in ("available", "items", "crossed")}
        assign(self, contexts=stored(dataset.contexts), num_arms=len(dataset.arms), **fields)
        self.__post_init__()
        account = "\n  ".join([dataset.account, *notes])
        assign(self, _arms=tuple(dataset.arms), _features=tuple(dataset.features), _account=account)
        assign(self, _remarks={"doubts": list(dataset.doubts)} if dataset.doubts else {})
        assign(self, _encoding=dataset.encoding)
        assign(self, _mean_reward=None if rewards is None else float(rewards.mean()))
        if not check_flag("quiet", quiet):
            print(account, file=sys.stderr)
        for doubt in dataset.doubts:
            warnings.warn(doubt, stacklevel=3)

    @property
    def arms(self) -> tuple[str, ...]:
        """The name of each arm."""
        return vars(self)["_arms"]

    @property
    def features(self) -> tuple[str, ...]:
        """The name of each coordinate of an arm's action."""
        return vars(self)["_features"]

    def encode(self, rows: Any) -> np.ndarray:
        """The actions for m new `rows`, with this table's own scaling and categories.

        `rows` is a DataFrame, a dict, a list of dicts, or an array (m, the table's columns). Each
        named feature must be there, and other columns are ignored. A missing number gets the
        table's mean. A category that the table lacks gets a warning, and 0 in all its features.

        Row i of the result is what `select` takes: a context (p,), or with `items`, (n, d). If the
        table has a row for each candidate, give one round's, with its items' columns: (m, d).
        """
        from jaxbandit.data.contexts import encoded

        if "_encoding" not in vars(self):
            raise InputError("This table was pickled by an older release. Read its data again.")
        contexts = encoded(rows, *vars(self)["_encoding"])
        if self.items is None:
            return contexts
        return np.stack([joined(self.items, row[None], self.crossed) for row in contexts])

    def __str__(self) -> str:
        return vars(self).get("_account") or repr(self)

    @property
    def spec(self) -> Spec:
        contexts = np.asarray(self.contexts)
        squares, size = squared_lengths(contexts, self.items, self.crossed), contexts.shape[-1]
        if contexts.ndim == 3 and self.available is not None:
            squares = squares[self.available]
        size += 0 if self.items is None else self.items.shape[1] * (1 + self.crossed)
        return Spec(
            self.num_arms,
            self._groups * size,
            np.sqrt(float(squares.max())),
            groups=self._groups,
            prior_var=self.prior_var,
            noise_sd=self.noise_sd,
            typical_norm=typical(squares),
            truth=Truth(linear=False),
        )

    @property
    def default_horizon(self) -> int:
        return len(self.contexts)

    def init(self, key: jax.Array) -> jax.Array:
        """The key of this replication's order: (2,) uint32."""
        return jax.random.key_data(key)

    def _row(self, instance: jax.Array, t: jax.Array) -> jax.Array:
        t, rows = jnp.asarray(t, jnp.int32), len(self.contexts)
        return shuffled_row(instance, t, rows) if self.shuffle else t % rows

    @property
    def _groups(self) -> int:
        return self.num_arms if len(self.contexts.shape) == 2 and self.items is None else 1

    def _offered(self, row: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """A row's actions, and which arms are available."""
        actions = row_of(self.contexts, row)
        if self.items is not None:
            actions = joined(jnp.asarray(self.items, float), actions[None], self.crossed)
        return actions, None if self.available is None else jnp.asarray(self.available)[row]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Single:
    """A float32 array, as its bits: a run in float64 then makes no copy of twice the size."""

    bits: Any  # int32

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bits.shape

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.bits).view(np.float32), dtype, copy=copy)


def stored(contexts: np.ndarray) -> np.ndarray | Single:
    return Single(contexts.view(np.int32)) if contexts.dtype == np.float32 else contexts


def row_of(contexts: Any, row: jax.Array) -> jax.Array:
    """One row of what `stored` has returned, in the run's precision."""
    if isinstance(contexts, Single):
        bits = jnp.asarray(contexts.bits)[row]
        return jax.lax.bitcast_convert_type(bits, jnp.float32).astype(float)
    return jnp.asarray(contexts, float)[row]


def joined(items: Any, contexts: Any, crossed: int) -> Any:
    """[item, item × the context's first `crossed`, context], for (m, q) and (m or 1, p)."""
    xp = items.__array_namespace__()
    contexts = xp.broadcast_to(contexts, (len(items), contexts.shape[1]))
    products = items[:, :, None] * contexts[:, None, :crossed]
    return xp.concat([items, products.reshape(len(items), -1), contexts], axis=1)


def squared_lengths(contexts: np.ndarray, items: np.ndarray | None, crossed: int) -> np.ndarray:
    """Of the actions. With items, of the longest one in each round."""
    squares = np.einsum("...p,...p->...", contexts, contexts)
    if items is None:
        return squares
    part = contexts[:, :crossed]
    return squares + (items**2).sum(1).max() * (1 + np.einsum("np,np->n", part, part))


def shuffled_row(words: jax.Array, t: jax.Array, rows: int) -> jax.Array:
    """The row of round `t`, under the key `words` (2,). Each pass has an order of its own.

    This is the swap-or-not shuffle (Hoang, Morris and Rogaway, 2012). A step pairs each x with
    pivot − x, and a coin for each pair says whether the two change places. Unlike a Feistel
    network, it permutes any number of rows directly, and mixes a handful as well as a million.
    """
    size, t = np.uint32(rows), t.astype(jnp.uint32)
    first, second = fold_in(words, (t // size)[None])[0]

    def step(_: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        row, counter = carry
        salt = _mix(_mix(counter) ^ second)
        pivot = jax.lax.rem(salt, size)
        partner = jnp.where(pivot >= row, pivot - row, pivot + size - row)
        heads = _mix(_mix(salt) + jnp.maximum(row, partner)) >= np.uint32(1 << 31)
        return jnp.where(heads, partner, row), counter + np.uint32(0x9E3779B9)

    # Two rows keep their distance through a step with chance 1/2; these steps make it 2^-20/rows.
    row, _ = jax.lax.fori_loop(0, rows.bit_length() + 20, step, (t % size, first))
    return row.astype(jnp.int32)


def _mix(word: jax.Array) -> jax.Array:
    """The finaliser of MurmurHash3: each bit of `word` flips about half of the result's."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        word = (word ^ (word >> np.uint32(shift))) * np.uint32(factor)
    return word ^ (word >> np.uint32(16))
