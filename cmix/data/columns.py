"""What a family takes in each column, and the scale on which it describes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cmix.data.transforms import Transform
from cmix.description import Array

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Columns:
    """One entry of each field for each column.

    Attributes
    ----------
    lower, upper : arrays
        The ends of the support, in the data's units. An end that a transform sends to infinity is left out of it.
    whole : mask
        Whether the values are whole numbers.
    periodic : mask
        Whether the two ends are one point of a circle, so that any value stands for one between them.
    learns_scale : mask
        Whether components may be as narrow as the data ask, so that ties need care.
    transforms : tuple of tuples
        What takes the column to the scale of the innermost family, in order.
    """

    lower: Array
    upper: Array
    whole: Mask
    periodic: Mask
    learns_scale: Mask
    transforms: tuple[tuple[Transform, ...], ...]

    @classmethod
    def alike(
        cls,
        dim: int,
        support: tuple[float, float] = (-np.inf, np.inf),
        *,
        whole: bool = False,
        periodic: bool = False,
        learns_scale: bool = False,
    ) -> "Columns":
        lower, upper = (np.full(dim, end, dtype=float) for end in support)
        whole_, periodic_, learns = (np.full(dim, bool(flag)) for flag in (whole, periodic, learns_scale))
        return cls(lower, upper, whole_, periodic_, learns, ((),) * dim)

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        names = ("lower", "upper", "whole", "periodic", "learns_scale")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, transforms=tuple(own for part in parts for own in part.transforms))

    def behind(self, outer: Sequence[Transform | None]) -> "Columns":
        """The columns of x, where these are those of outer(x)."""
        ends, transforms = np.array([self.lower, self.upper]), list(self.transforms)
        for j, transform in enumerate(outer):
            if transform is not None:
                ends[:, j], transforms[j] = transform._inverse(ends[:, j]), (transform, *transforms[j])
        return replace(self, lower=ends[0], upper=ends[1], transforms=tuple(transforms))

    @property
    def transformed(self) -> bool:
        return any(self.transforms)

    def _chains(self) -> Iterator[tuple[int, tuple[Transform, ...]]]:
        return ((j, chain) for j, chain in enumerate(self.transforms) if chain)

    def only(self, chosen: Sequence[int]) -> "Columns":
        at, transforms = list(chosen), tuple(self.transforms[j] for j in chosen)
        return Columns(
            self.lower[at], self.upper[at], self.whole[at], self.periodic[at], self.learns_scale[at], transforms
        )

    def without_transforms(self, which: Mask) -> "Columns":
        """The same support, with some columns left in the data's units."""
        chains = tuple(() if plain else chain for chain, plain in zip(self.transforms, which, strict=True))
        return replace(self, transforms=chains)

    def forward(self, X: Array) -> Array:
        """Rows on the transformed scale. A value outside a transform's range becomes infinite or NaN."""
        Y = np.array(X, dtype=float) if self.transformed else X
        for j, chain in self._chains():
            for transform in chain:
                Y[..., j] = transform._forward(Y[..., j])
        return Y

    def inverse(self, Y: Array) -> Array:
        X = np.array(Y, dtype=float) if self.transformed else Y
        for j, chain in self._chains():
            for transform in reversed(chain):
                X[..., j] = transform._inverse(X[..., j])
        return X

    def log_jacobian(self, X: Array) -> Array:
        """What the log density of each row in the support has over that of its image."""
        total = np.zeros(len(X))
        for j, chain in self._chains():
            values = X[:, j]
            for transform in chain:
                total, values = total + transform._log_slope(values), transform._forward(values)
        return total

    def wrap(self, X: Array) -> Array:
        """Rows with each angle moved by whole turns into the support."""
        if not self.periodic.any():
            return X
        X, at = np.array(X, dtype=float), self.periodic
        angles, lower, upper = X[..., at], self.lower[at], self.upper[at]
        with np.errstate(invalid="ignore"):
            turned = np.minimum(lower + (angles - lower) % (upper - lower), upper)
        X[..., at] = np.where(((lower <= angles) & (angles < upper)) | np.isinf(angles), angles, turned)
        return X

    def turns(self, X: Array) -> Array:
        """The period for each value that lies past the end of its turn, as an arc's upper end may, and 0 for others."""
        return np.where(self.periodic & np.isfinite(X) & (self.upper < X), self.upper - self.lower, 0)

    def holds(self, X: Array) -> Mask:
        """Whether each entry is in the support. An angle is so only once it is wrapped."""
        good = (self.lower <= X) & (self.upper >= X)
        if self.whole.any():
            good &= (np.floor(X) == X) | ~self.whole
        return good & np.isfinite(self.forward(X)) if self.transformed else good
