"""Allocations between the user's forms and `Shares`."""

from typing import Any

import numpy as np
from scipy import sparse

from nashmarket.compiler.options import pair_table
from nashmarket.compiler.program import Shares
from nashmarket.compiler.specification import Specification
from nashmarket.model.checks import HUGE, Rule

_SHARE = Rule("share", "Use a finite number.", low=-HUGE)


def to_matrix(shape: tuple[int, ...], shares: Shares) -> Any:
    """A scipy sparse array: CSR for one kind of goods, N-dimensional COO for several."""
    matrix = sparse.coo_array((shares.amounts.copy(), np.unravel_index(shares.pairs, shape)), shape=shape)
    return matrix.tocsr() if len(shape) == 2 else matrix


def to_shares(spec: Specification, x: Any) -> Shares:
    """Anyone's allocation: an array, a sparse array, a DataFrame or `{agent: {good: share}}`. It is not repaired."""
    flat = (len(spec.agents), len(spec.options))
    if isinstance(x, np.ndarray) and x.shape == flat:
        x = x.reshape(spec.shape)
    table = pair_table(x, spec.agents, spec.options, "the allocation")
    _SHARE.check_table(table, spec.pair_label)
    agent, option, amount = map(np.concatenate, zip(*table.entries(), strict=True))
    return Shares(agent * len(spec.options) + option, amount.astype(float))
