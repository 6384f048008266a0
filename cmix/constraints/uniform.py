"""The uniform distribution on a bounded region: its volume, its density, and draws from it.

A coordinate that takes only whole numbers counts those in place of its length.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, spatial, special
from scipy.stats import qmc

from cmix.constraints.base import Complement, Constraint, Intersection, Union, bind_constraint, unknown_names
from cmix.constraints.polygon import Polygon
from cmix.constraints.shapes import Ball, Box, Interval, Polytope, Simplex
from cmix.description import Array
from cmix.errors import InputError
from cmix.running.cancellation import checkpoint

#: An estimated volume aims at the first relative standard error, and is refused beyond the second.
_AIM, _WORST = 2e-4, 0.01
#: The most coordinates, over all points, that measuring a region may test, and the most in one batch.
_BUDGET, _BATCH = 2**25, 2**19
_REPEATS, _MAX_HULL_DIMENSION = 8, 6


@dataclass(frozen=True, eq=False)
class Uniform:
    """Uniform on the part of a box that a hard, known constraint accepts. `whole` marks the counted coordinates."""

    constraint: Constraint | None
    lower: Array
    upper: Array
    whole: NDArray[np.bool_]

    @classmethod
    def on(
        cls, constraint: Constraint | None, lower: ArrayLike, upper: ArrayLike, whole: ArrayLike, dim: int
    ) -> "Uniform":
        """Within a constraint, and within the support of a family."""
        check_region(constraint)
        return cls._within(constraint, lower, upper, np.full(dim, whole, dtype=bool))

    @classmethod
    def _within(
        cls, constraint: Constraint | None, lower: ArrayLike, upper: ArrayLike, counted: NDArray[np.bool_]
    ) -> "Uniform":
        dim = len(counted)
        low, high = (np.full(dim, -np.inf), np.full(dim, np.inf)) if constraint is None else constraint._bounds(dim)
        low, high = np.maximum(low, lower), np.minimum(high, upper)
        # Bounds that were solved for may miss a whole number by a rounding error.
        low, high = np.where(counted, np.ceil(low - 1e-9), low), np.where(counted, np.floor(high + 1e-9), high)
        if not np.isfinite(high - low).all():
            problem = "there is no constraint" if constraint is None else f"{constraint!r} has no known bounds"
            raise InputError(
                f"a background is uniform, so it needs a bounded region, but {problem}: give the constraint finite "
                "ends, or intersect it with a box that holds the data, as in constraint & Box(lower, upper)"
            )
        return cls(constraint, low, high, counted)

    def contains(self, X: Array) -> NDArray[np.bool_]:
        """Whether the constraint accepts each row. The rows must lie in the family's support."""
        if self.constraint is None:
            return np.ones(len(X), dtype=bool)
        return self.constraint._may_accept(X)

    @cached_property
    def log_volume(self) -> float:
        """Exact where there is a formula or the points can be counted, and otherwise by quasi-Monte Carlo."""
        share, error = self._share_of_cover()
        if error > _WORST:
            raise InputError(
                f"{self.constraint!r} fills too little of its bounding box for its volume to be measured, and a "
                "background needs that volume: intersect it with a tighter Box, or rotate the columns to its axes"
            )
        if not share > 0:
            raise InputError(f"{self.constraint!r} has no volume for a background to be uniform on: widen it")
        return self._log_cover + math.log(share)

    def probability(self, region: Constraint) -> float:
        """The chance that a known constraint accepts a point. Inside and outside are measured alike."""
        masses = []
        for side in (region, ~region):
            joint = side if self.constraint is None else self.constraint & side
            part = Uniform._within(joint, self.lower, self.upper, self.whole)
            masses.append(part._share_of_cover()[0] * math.exp(part._log_cover - self.log_volume))
        return masses[0] / sum(masses)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """n independent points, by rejection from the cover."""
        dim, chance = len(self.lower), math.exp(self.log_volume - self._log_cover)
        out, found = np.empty((n, dim)), 0
        while found < n:
            checkpoint()
            size = int(min(1.1 * (n - found) / chance + 16, 4 * _BATCH // dim))
            points = self._spread(rng.random((size, dim + 1)))
            points = points[self._chance(points) > 0][: n - found]
            out[found : found + len(points)], found = points, found + len(points)
        return out

    @cached_property
    def _widths(self) -> Array:
        return np.maximum(self.upper - self.lower + self.whole, 0)

    @cached_property
    def _cover(self) -> Ball | Simplex | None:
        """The smallest shape that is known to hold the region, with None for the box."""
        shapes = [part for part in _factors(self.constraint) if isinstance(part, Ball | Simplex)]
        return None if self.whole.any() else min([None, *shapes], key=self._log_volume_of)

    @cached_property
    def _log_cover(self) -> float:
        return self._log_volume_of(self._cover)

    def _log_volume_of(self, cover: Ball | Simplex | None) -> float:
        dim = len(self.lower)
        if isinstance(cover, Ball):
            return dim * math.log(math.sqrt(math.pi) * cover.radius) - math.lgamma(dim / 2 + 1)
        if isinstance(cover, Simplex):
            return -math.lgamma(dim + 1)
        with np.errstate(divide="ignore"):
            return float(np.log(self._widths).sum())

    def _spread(self, U: Array) -> Array:
        """Uniform points of the cover, from dim + 1 uniform numbers each."""
        cover, dim = self._cover, len(self.lower)
        if isinstance(cover, Ball):
            Z = special.ndtri(U[:, :dim].clip(1e-16))
            return np.asarray(
                cover.center + cover.radius * U[:, dim:] ** (1 / dim) * Z / np.linalg.norm(Z, axis=1)[:, None]
            )
        if isinstance(cover, Simplex):
            return np.diff(np.sort(U[:, :dim], axis=1), axis=1, prepend=0)
        steps = U[:, :dim] * self._widths
        return np.asarray(self.lower + np.where(self.whole, np.floor(steps), steps))

    def _chance(self, X: Array) -> Array:
        """The chance of acceptance, which is a fraction only when `probability` is asked about a soft selection."""
        in_box = ((self.lower <= X) & (self.upper >= X)).all(axis=1).astype(float)
        if self.constraint is None:
            return np.asarray(in_box)
        selector = bind_constraint(self.constraint, X.shape[1])
        return np.asarray(in_box * selector.probability_of(X, list(self.constraint.parameters.values())))

    def _share_of_cover(self) -> tuple[float, float]:
        """The share of the cover that is accepted, and its relative standard error."""
        if self._log_cover == -np.inf:
            return 0.0, 0.0
        if all(isinstance(part, Box | Interval) for part in _factors(self.constraint)):
            return 1.0, 0.0
        exact = self._counted() if self.whole.any() else self._measured()
        return self._estimated() if exact is None else (exact, 0.0)

    def _counted(self) -> float | None:
        if not self.whole.all() or self._log_cover > math.log(_BUDGET / len(self.lower)):
            return None
        shape, found = self._widths.astype(np.int64), 0.0
        for start in range(0, size := int(shape.prod()), _BATCH):
            checkpoint()
            cells = np.unravel_index(np.arange(start, min(start + _BATCH, size)), tuple(shape))
            found += self._chance(self.lower + np.column_stack(cells)).sum()
        return found / max(size, 1)

    def _measured(self) -> float | None:
        assert self.constraint is not None
        dim, selector = len(self.lower), bind_constraint(self.constraint, len(self.lower))
        if dim == 1 and selector.stepwise:
            breaks = np.nan_to_num(selector.breaks_of(list(self.constraint.parameters.values())))
            ends = np.unique(np.clip([*breaks, *self.lower, *self.upper], self.lower, self.upper))
            return float(np.diff(ends) @ self._chance((ends[:-1] + ends[1:])[:, None] / 2) / math.exp(self._log_cover))
        if (area := _planar(self.constraint, shapely.box(*self.lower, *self.upper)) if dim == 2 else None) is not None:
            return float(area.area / math.exp(self._log_cover))
        shapes = [part for part in _factors(self.constraint) if not isinstance(part, Box | Interval)]
        if shapes == [self._cover] and np.array_equal(shapes[0]._bounds(dim), [self.lower, self.upper]):
            return 1.0
        if 1 < dim <= _MAX_HULL_DIMENSION and all(isinstance(part, Polytope | Simplex) for part in shapes):
            return _convex_share(shapes, self.lower, self._widths) * math.exp(
                self._log_volume_of(None) - self._log_cover
            )
        return None

    def _estimated(self) -> tuple[float, float]:
        """Scrambled Sobol points, with fixed seeds so that the volume depends on the region alone."""
        dim = len(self.lower)
        sequences = [qmc.Sobol(dim + 1, seed=seed) for seed in range(_REPEATS)]
        found, seen, size = np.zeros(_REPEATS), 0, 2 ** max(14 - dim.bit_length(), 4)
        while True:
            checkpoint()
            found += [self._chance(self._spread(sequence.random(size))).sum() for sequence in sequences]
            seen += size
            # Equal counts do not show that the error is under one point.
            error = max(found.std(ddof=1), 0.5) / math.sqrt(_REPEATS) / max(found.mean(), 1e-9)
            if error < _AIM or _REPEATS * seen * dim >= _BUDGET:
                return float(found.mean() / seen), float(error)
            size = seen if seen * dim <= _BATCH else size


def check_region(constraint: Constraint | None) -> None:
    """Refuse a constraint that is not a known region."""
    if constraint is not None and (not constraint.hard or unknown_names(constraint)):
        problem = "has unknown parameters" if constraint.hard else "is a soft selection"
        raise InputError(
            f"a background is uniform on a known region, but {constraint!r} {problem}: use a region such as "
            "Interval, Box or Polygon, or leave background out"
        )


def _factors(constraint: Constraint | None) -> list[Constraint]:
    """The constraints of which this is the intersection."""
    if isinstance(constraint, Intersection):
        return _factors(constraint.left) + _factors(constraint.right)
    return [] if constraint is None else [constraint]


def _planar(constraint: Constraint, frame: shapely.Geometry) -> shapely.Geometry | None:
    """The part of a frame that a combination of polygons and boxes accepts."""
    if isinstance(constraint, Polygon):
        return frame & constraint.geometry
    if isinstance(constraint, Box):
        ends = np.clip(constraint._bounds(2), *np.reshape(frame.bounds, (2, 2)))
        return shapely.box(*ends.ravel()) if (ends[0] < ends[1]).all() else shapely.Polygon()
    if isinstance(constraint, Complement):
        inner = _planar(constraint.inner, frame)
        return None if inner is None else frame - inner
    if isinstance(constraint, Intersection | Union):
        left, right = _planar(constraint.left, frame), _planar(constraint.right, frame)
        if left is not None and right is not None:
            return left & right if isinstance(constraint, Intersection) else left | right
    return None


def _convex_share(shapes: list[Constraint], lower: Array, widths: Array) -> float:
    """The share of a box that lies in all of some polytopes and simplices."""
    dim = len(lower)
    faces = [
        (part.A, part.b) if isinstance(part, Polytope) else (np.ones((1, dim)), np.ones(1)) for part in shapes
    ]  # The box already keeps to a simplex's other faces.
    A = np.vstack([np.eye(dim), -np.eye(dim), *(A * widths for A, _ in faces)])
    b = np.concatenate([np.ones(dim), np.zeros(dim), *(b - A @ lower for A, b in faces)])
    norms = np.linalg.norm(A, axis=1)
    A, b = (A[norms > 0].T / norms[norms > 0]).T, b[norms > 0] / norms[norms > 0]
    # The centre of the largest ball inside.
    ball = optimize.linprog(-np.eye(dim + 1)[dim], np.column_stack([A, np.ones(len(A))]), b)
    if ball.status != 0 or ball.x[dim] < 1e-9:
        return 0.0
    corners = spatial.HalfspaceIntersection(np.column_stack([A, -b]), ball.x[:dim]).intersections
    return float(spatial.ConvexHull(corners, qhull_options="QJ").volume)
