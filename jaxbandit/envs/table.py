"""A table with a label, or with a reward for each arm, as a bandit."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.base import component
from jaxbandit.base.component import Param, assign
from jaxbandit.envs.protocol import Round
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError
from jaxbandit.tables.options import Options

Names = str | int | Sequence[str | int]


class Table(Rows):
    """Each round shows one row's context, and each arm has its own linear model of the reward.

    With `label`, the arms are the labels: the right one pays 1 and the others 0, so regret counts
    mistakes. What was understood of the table is printed to standard error, and by `print(env)`.

    Args:
        data: the path of a CSV, TSV, Parquet or xlsx file, a DataFrame, or an array (N, columns).
        label: the name of the column with each row's right arm, or its values (N,).
        rewards: instead of `label`, the names of a column for each arm, or their values (N, arms).
        features: the columns that make the context. Left out: all that are numbers or categories.
            In any list of columns, * in a name stands for any text.
        drop: columns to leave out.
        categorical: columns to encode one-hot whatever they look like.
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
        contexts: (N, p), the encoded rows.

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
        from jaxbandit.tables.dataset import load

        if (label is None) == (rewards is None):
            raise InputError(
                "A table needs either label (--label), the column with each row's right arm, or "
                "rewards (--rewards), a column for each arm. A log of decisions needs arm and "
                "reward (--arm, --reward), and is a Replay."
            )
        reading = (encoding, delimiter, decimal, header, sheet)
        options = Options(features, drop, categorical, missing, standardize, intercept, *reading)
        dataset = load(data, {"rewards": rewards} if label is None else {"label": label}, options)
        paid = dataset.targets.get("rewards")
        assign(self, labels=dataset.targets.get("label"), payoffs=paid)
        told = {"noise_sd": noise_sd, "prior_var": prior_var}
        self._adopt(dataset, paid, [], quiet, shuffle=shuffle, delay=delay, batch=batch, **told)

    def draw(self, instance: jax.Array, key: jax.Array, t: jax.Array) -> Round:
        row = self._row(instance, t)
        if self.labels is None:
            rewards = jnp.asarray(self.payoffs, float)[row]
        else:
            rewards = jax.nn.one_hot(jnp.asarray(self.labels)[row], self.num_arms, dtype=float)
        return Round(jnp.asarray(self.contexts, float)[row], rewards, rewards)
