"""A table with a label, or with a reward for each arm, as a bandit."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core import component
from jaxbandit.core.component import Param, assign
from jaxbandit.data.options import Options
from jaxbandit.envs.protocol import Round
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError

Names = str | int | Sequence[str | int]


class Table(Rows):
    """Each round shows one row's context, and each arm has its own linear model of the reward.

    With features for each arm, all arms share one model instead. They come as an array
    (N, arms, d), as a long table with `event`, or as a table of `items`. An array gets a warning if
    many of its arms are never right, as happens with images that were not flattened.

    With `label`, the arms are the labels: the right one pays 1 and the others 0, so regret counts
    mistakes. What was understood of the table is printed to standard error, and by `print(env)`.

    Args:
        data: a file's path, a DataFrame, or an array: dense, sparse or of records. A column of
            vectors gives a feature for each entry.
        label: the name of the column with each row's right arm, or its values: (N,) or one-hot.
        rewards: instead of `label`, the names of a column for each arm, or their values (N, arms).
        costs: the same for amounts of which less is better.
        event: the column that says which rows are the candidates of one round. `rewards` or `costs`
            is then one column, and `label` marks the right candidates with 1.
        items: a table with a row of features for each arm, or for each item among the candidates.
            It is matched by its column or index that is named like the label, or else by the one
            that holds the arms' names. In an array or a headerless file with neither, row i is arm
            i. A long table is matched by the column that both have, and only gains its columns.
        interactions: with a row for each round, whether to multiply each of an item's features by
            each of the context's. Without them, the best item is the same in every context.
        unavailable: whether a missing reward stands for an arm that cannot be played. If not, its
            row is left out. By default it does in an array, and where every row has one.
        bands: cuts a label of numbers into this many equally full bands, or at these edges.
        features: the columns that make the context. Left out: all that are numbers or categories.
            In any list of columns, * in a name stands for any text.
        drop: columns to leave out.
        categorical: columns to encode one-hot whatever they look like, with their case as typed.
        missing: cells, such as "unknown" or -999, that stand for a missing value.
        standardize: whether to scale each column of numbers to mean 0 and variance 1.
        intercept: whether to add a last feature that is always 1.
        shuffle: whether each replication takes each pass in its own random order, not the table's.
        encoding: of a text file. This and the next four are found from the file if left out.
        delimiter: what separates the cells.
        decimal: "." or ",".
        header: the row with the column names, counted from 1. With 0, they are 1, 2, ...
        sheet: the name of a workbook's sheet.
        noise_sd: the σ that policies are told: 0.5, or the rewards' SD if any is outside [0, 1].
        prior_var: the λ that they are told: 1, or in that case the rewards' mean square.
        quiet: whether to print nothing.

    Attributes:
        contexts: (N, p), the encoded rows; (N, arms, d) with features for each arm. Beyond
            5·10⁷ such numbers, they are kept in float32, and `np.asarray(contexts)` is the array.

    Example:
        >>> import jaxbandit as jb
        >>> data = {"age": [30, 50, 30, 50], "drug": ["a", "b", "A", "b"]}
        >>> env = jb.envs.Table(data, label="drug", quiet=True)
        >>> env.arms, env.features, env.contexts[0].tolist()
        (('a', 'b'), ('age', '(intercept)'), [-1.0, 1.0])
    """

    labels: Any = component.data(default=None, kw_only=True)  # (N,) int32
    payoffs: Any = component.data(default=None, kw_only=True)  # (N, arms)

    def __init__(
        self,
        data: Any,
        label: Any = None,
        *,
        rewards: Any = None,
        costs: Any = None,
        event: Any = None,
        items: Any = None,
        interactions: bool = True,
        unavailable: bool | None = None,
        bands: Any = None,
        features: Names | None = None,
        drop: Names = (),
        categorical: Names = (),
        missing: Any = (),
        standardize: bool = True,
        intercept: bool = True,
        shuffle: bool = True,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: int | None = None,
        sheet: str | None = None,
        noise_sd: Param = None,
        prior_var: Param = None,
        delay: Param = 0,
        batch: Param = 1,
        quiet: bool = False,
    ) -> None:
        from jaxbandit.data.dataset import load

        if sum(x is not None for x in (label, rewards, costs)) > 1:
            raise InputError("A table needs either label, rewards or costs. Give only one of them.")
        reading = (encoding, delimiter, decimal, header, sheet)
        more = (items, interactions, bands, unavailable)
        options = Options(
            features, drop, categorical, missing, standardize, intercept, *reading, *more
        )
        roles = {"label": label, "rewards": rewards, "costs": costs, "event": event}
        dataset = load(data, roles, options)
        paid = dataset.targets.get("rewards" if costs is None else "costs")
        payoffs = paid if paid is None or costs is None else 0.0 - paid
        assign(self, labels=dataset.targets.get("label"), payoffs=payoffs)
        paid = paid if paid is None or dataset.available is None else paid[dataset.available]
        told = {"noise_sd": noise_sd, "prior_var": prior_var, "costs": costs is not None}
        self._adopt(dataset, paid, [], quiet, shuffle=shuffle, delay=delay, batch=batch, **told)

    def yardsticks(self, horizon: int) -> dict[str, Any]:
        """The mean reward of each round's best arm, and of the best arm that is always available.

        With `shuffle`, they are expected values; over whole passes, every run meets just those.
        """
        rows = len(self.contexts)
        shares = np.full(rows, 1 / rows)
        if not self.shuffle:
            shares = (horizon // rows + (np.arange(rows) < horizon % rows)) / horizon
        if self.labels is not None:
            best, each = 1.0, np.bincount(self.labels, shares, self.num_arms)
        else:
            offered = True if self.available is None else self.available
            best = float(shares @ self.payoffs.max(1, initial=-np.inf, where=offered))
            each = shares @ self.payoffs
        each = each if self.available is None else each[self.available.all(0)]
        fixed = {"fixed_arm_reward": float(each.max())} if len(each) else {}
        return {"best_reward": best, "costs": self.costs} | fixed

    def draw(self, instance: jax.Array, key: jax.Array, t: jax.Array) -> Round:
        row = self._row(instance, t)
        if self.labels is None:
            rewards = jnp.asarray(self.payoffs, float)[row]
        else:
            rewards = jax.nn.one_hot(jnp.asarray(self.labels)[row], self.num_arms, dtype=float)
        actions, available = self._offered(row)
        return Round(actions, rewards, rewards, available)
