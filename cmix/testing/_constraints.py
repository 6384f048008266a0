"""The laws of a constraint."""

import numpy as np
from hypothesis import strategies
from hypothesis.extra.numpy import arrays
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint, bind_constraint, check_is_constraint
from cmix.constraints.selection import Logistic
from cmix.data.tables import as_points
from cmix.description import Array
from cmix.numerics.priors import Scalars
from cmix.testing._laws import for_all, require


def check_constraint(constraint: Constraint, *, dim: int | None = None, data: ArrayLike | None = None) -> None:
    """Check that a constraint is a fixed function of each point. Raises ``BrokenLaw``, which names the law.

    ``dim`` is the number of coordinates where the constraint does not say; by default 1. ``data`` gives
    typical rows, around which it is tried. An unknown parameter is held at its prior's median.

    Examples
    --------
    >>> import cmix
    >>> from cmix.testing import check_constraint
    >>> check_constraint(cmix.Indicator(lambda X: X[:, 0] < X[:, 1]), dim=2)
    """
    rows = None if data is None else as_points(data, dim)
    dim = check_is_constraint("constraint", constraint).dim or dim or (1 if rows is None else rows.shape[1])
    lower, upper = constraint._bounds(dim) if rows is None else (rows.min(axis=0), rows.max(axis=0))
    lower = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 4, -2))
    upper = np.where(np.isfinite(upper), upper, lower + 4)
    constraint = constraint._with_defaults(np.array([lower, upper]))
    values = Scalars(constraint.parameters.values()).typical()
    other = Logistic(float(lower[0] + upper[0]) / 2, 4 / (abs(upper[0] - lower[0]) or 1), np.eye(dim)[0])

    def laws(shares: Array, seed: int) -> None:
        rng = np.random.default_rng(seed)
        X = lower + (upper - lower) * np.vstack([shares, rng.uniform(-0.3, 1.3, (30, dim))])

        def chance(part: Constraint, points: Array = X) -> Array:
            parameters = np.append(values, list(other.parameters.values()))[: len(part.parameters)]
            return bind_constraint(part, dim).probability_of(points, parameters)

        p, q, order = chance(constraint), other.probability(X), rng.permutation(len(X))
        require((p >= 0) & (p <= 1), "probabilities lie in [0, 1]", f"it gave {p.min():g} to {p.max():g}")
        require(np.array_equal(p, chance(constraint)), "the same point gets the same answer", "two calls disagreed")
        singly = np.concatenate([chance(constraint, row[None]) for row in X])
        detail = "a batch gave other values than its rows one at a time"
        require(np.allclose(chance(constraint, X[order]), singly[order]), "rows do not affect each other", detail)
        named = dict(zip(constraint.parameters, values, strict=True))
        require(
            np.allclose(np.ravel(constraint.probability(X.copy(), **named)), p),
            "contains agrees with probability",
            "they differ",
        )
        low, high = constraint._bounds(dim)
        margin = 1e-5 * np.max(upper - lower)
        require(
            p[((low - margin > X) | (high + margin < X)).any(axis=1)] == 0,
            "nothing outside the bounds is accepted",
            "a point was",
        )
        for name, combined, expected in [
            ("~a", ~constraint, 1 - p),
            ("a & b", constraint & other, p * q),
            ("a | b", constraint | other, p + q - p * q),
            ("~(~a & ~b)", ~(~constraint & ~other), p + q - p * q),
        ]:
            require(
                np.allclose(chance(combined), expected), "set algebra", f"{name} is not that of independent selections"
            )

    shape = strategies.tuples(strategies.integers(0, 8), strategies.just(dim))
    for_all(40, laws, arrays(float, shape, elements=strategies.floats(-1, 2)), strategies.integers(0, 2**32))
