"""The cases of Gaussians in a region of polygons and boxes, which any line along a column meets in intervals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cmix.constraints.base import Constraint, bind_constraint, leaves
from cmix.constraints.polygon import Polygon
from cmix.constraints.shapes import Box
from cmix.data.cells import Flags
from cmix.densities._integrals import log_slab_sums
from cmix.densities.cases import Answer, Case, Integrand, Request
from cmix.densities.density import Density
from cmix.densities.masses import Batch
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families.moments import as_gaussian, normal_columns

#: Strips end at the corners of so many of the edges that run furthest along them.
_MOST_CORNERS = 24
#: Each box may need strips of its own, which are all held at once.
_MOST_BOXES = 64


class Outline(NamedTuple):
    """A region whose column `across` is called u, and the other v. Its boxes' sides are among the `cuts`."""

    region: Constraint
    across: int
    #: As (edge, end, 2), from the lower u to the higher.
    edges: Array
    cuts: tuple[Array, Array]

    @classmethod
    def of(cls, region: Constraint, across: int) -> "Outline":
        order, parts = [across, 1 - across], leaves(region)
        edges = np.concatenate([part._edges for part in parts if isinstance(part, Polygon)])[..., order]
        edges = np.take_along_axis(edges, edges[..., :1].argsort(axis=1), axis=1)
        sides = np.reshape([part._bounds(2) for part in parts if isinstance(part, Box)], (-1, 2))
        return cls(region, across, edges, (sides[:, across], sides[:, 1 - across]))

    def corners(self) -> Array:
        """The values of u at which a slice may change most abruptly."""
        longest = np.argsort(-np.ptp(self.edges[..., 1], axis=1), kind="stable")[:_MOST_CORNERS]
        return np.append(self.edges[longest, :, 0], self.cuts[0])

    def slices(self, u: Array, lower: Array, upper: Array) -> tuple[Indices, Array, Array]:
        """The intervals of v that are accepted at each of the rising u, between its ends: the line, start and end."""
        first, last = np.searchsorted(u, self.edges[..., 0].T)
        edge = np.repeat(np.arange(len(first)), last - first)
        line = np.arange(len(edge)) + np.repeat(first - np.cumsum(last - first) + last - first, last - first)
        (u0, v0), (u1, v1) = self.edges[edge].transpose(1, 2, 0)
        fixed = np.column_stack([lower, upper, np.tile(self.cuts[1], (len(u), 1))])
        v = np.append(v0 + (v1 - v0) * (u[line] - u0) / (u1 - u0), fixed)
        line = np.append(line, np.repeat(np.arange(len(u)), fixed.shape[1]))
        v = np.clip(v, lower[line], upper[line])
        order = np.lexsort([v, line])
        line, v = line[order], v[order]
        pieces = np.flatnonzero((line[:-1] == line[1:]) & (v[:-1] < v[1:]))
        line, start, end = line[pieces], v[pieces], v[pieces + 1]
        middles = np.column_stack([u[line], np.clip(start, -1e300, 1e300) / 2 + np.clip(end, -1e300, 1e300) / 2])
        held = bind_constraint(self.region, 2).probability_of(middles[:, [self.across, 1 - self.across]], []) > 0
        return line[held], start[held], end[held]


def _is_sliced(integrand: Integrand, kernel: Family) -> bool:
    kinds = set(map(type, leaves(integrand.density.constraint)))
    plain = not (integrand.cells.has_errors or kernel.n_covariates)
    return plain and Polygon in kinds and kinds <= {Polygon, Box} and bool(normal_columns(kernel).all())


def _planes(density: Density, batch: Batch, across: int) -> Array:
    """The components as `log_slab_sums` takes them."""
    gaussian, theta = as_gaussian(density.kernel(), batch.theta)
    named, (u, v) = gaussian.unpack(theta), (across, 1 - across)
    mean, covariance = named["mean"], named["covariance"]
    slope = covariance[:, u, v] / covariance[:, u, u]
    rest = np.maximum(covariance[:, v, v] - slope * covariance[:, u, v], 1e-15 * covariance[:, v, v])
    return np.column_stack([mean[:, u], np.sqrt(covariance[:, u, u]), mean[:, v], slope, np.sqrt(rest)])


def _log_totals(log_values: Array, starts: Indices, stops: Indices) -> Array:
    """The sums of some runs of columns."""
    totals = np.full((len(log_values), len(starts)), -np.inf)
    for i in np.flatnonzero(starts < stops):
        totals[:, i] = special.logsumexp(log_values[:, starts[i] : stops[i]], axis=1)
    return totals


class BySlices(Case):
    """Rows that are exact in one column: a closed form on each interval of the other."""

    resolves = False

    def suits(self, integrand: Integrand, kernel: Family) -> Flags:
        return np.asarray((integrand.places.true.open.sum(axis=1) == 1) & _is_sliced(integrand, kernel))

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        density, ends = integrand.density, integrand.places.true
        assert density.constraint is not None
        log_values = np.full((batch.n_draws, len(integrand.cells)), -np.inf)
        for u, v in ((0, 1), (1, 0)):
            if not len(rows := np.flatnonzero(ends.open[:, v])):
                continue
            rows = rows[np.argsort(ends.lower[rows, u], kind="stable")]
            at = ends.lower[rows, u]
            line, start, end = Outline.of(density.constraint, u).slices(at, ends.lower[rows, v], ends.upper[rows, v])
            slabs = np.array([at[line], at[line], start, end])
            parts = log_slab_sums(_planes(density, batch, u), batch.log_weight, batch.offsets, slabs, True)
            met, firsts = np.unique(line, return_index=True)
            log_values[:, rows[met]] = np.logaddexp.reduceat(parts, firsts, axis=1)
        return Answer(log_values[None])


class ByStrips(Case):
    """Boxes that differ in one column only. The region is cut into strips, and each is given its middle's slice.

    A strip's probability is exact, so no component is too narrow. The replicates differ in their strips' widths.
    """

    resolves, independent, least_points = False, False, (64, 64)

    def suits(self, integrand: Integrand, kernel: Family) -> bool:
        if len(integrand.cells) > _MOST_BOXES or not _is_sliced(integrand, kernel):
            return False
        if not integrand.places.true.open.all():
            return False
        ends, u = np.array(integrand.places.true), self._across(integrand)
        return bool(np.isfinite(ends[..., u]).all() and (ends[:, :1, 1 - u] == ends[..., 1 - u]).all())

    def cost(self, density: Density) -> float:
        return 0.5 + len(density.atoms.weight) / density.atoms.n_draws / 50

    @staticmethod
    def _across(integrand: Integrand) -> int:
        ends = np.array(integrand.places.true)
        return int((ends[:, :1, 1] != ends[..., 1]).any())

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        density, (lower, upper), u = integrand.density, integrand.places.true, self._across(integrand)
        assert density.constraint is not None
        outline, slabs, runs = Outline.of(density.constraint, u), np.empty((4, 0)), []
        for factor in np.geomspace(0.8, 1.25, request.n_replicates):
            sides = _sides(lower[:, u], upper[:, u], outline.corners(), factor * request.n_points)
            middles = sides[:-1] / 2 + sides[1:] / 2
            strip, start, end = outline.slices(middles, *(np.full(len(middles), e[0, 1 - u]) for e in (lower, upper)))
            runs.append(slabs.shape[1] + np.searchsorted(middles[strip], [lower[:, u], upper[:, u]]))
            slabs = np.hstack([slabs, [sides[strip], sides[strip + 1], start, end]])
        order = np.argsort(slabs[0], kind="stable")
        parts = log_slab_sums(_planes(density, batch, u), batch.log_weight, batch.offsets, slabs[:, order], False)
        parts = parts[:, np.argsort(order)]
        return Answer(np.array([_log_totals(parts, *run) for run in runs]))


def _sides(lower: Array, upper: Array, corners: Array, n_strips: float) -> Array:
    """The sides of strips, among which are all the ends, and of which each interval has at least so many."""
    ends = np.unique(np.concatenate([lower, upper, np.clip(corners, lower.min(), upper.max())]))
    covers = (lower[:, None] <= ends[:-1]) & (ends[1:] <= upper[:, None])
    shortest = np.where(covers, (upper - lower)[:, None], np.inf).min(axis=0)
    counts = np.maximum(np.ceil(n_strips * np.diff(ends) / shortest), 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), ends)
