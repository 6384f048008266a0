"""Axes that follow a family's transforms. What is drawn on them stays in the data's own units."""

from typing import Any

import numpy as np

from cmix.data.columns import Columns
from cmix.description import Array
from cmix.plot._fitted import FittedDensity

#: A density is drawn on a log scale where the slope of the transform changes by more than this factor.
_STEEP = 3000


def columns_of(posterior: FittedDensity) -> Columns:
    return posterior._density.family._columns(posterior._data.summary.dim)


class Scale:
    """One column's axis."""

    def __init__(self, columns: Columns, column: int) -> None:
        self.column = columns.only([column])
        self.whole, self.transformed = bool(self.column.whole[0]), self.column.transformed

    def forward(self, x: Any) -> Array:
        return self.column.forward(np.asarray(x, dtype=float)[..., None])[..., 0]

    def inverse(self, y: Any) -> Array:
        return self.column.inverse(np.asarray(y, dtype=float)[..., None])[..., 0]

    def evenly(self, lower: float, upper: float, size: int) -> Array:
        """Points that are evenly spaced on the axis. Whole numbers stay whole, and may be fewer."""
        if self.whole:
            return np.unique(np.round(np.linspace(np.ceil(lower), np.floor(upper), size)))
        return np.clip(self.inverse(np.linspace(self.forward(lower), self.forward(upper), size)), lower, upper)

    def edges(self, lower: float, upper: float, cells: int) -> Array:
        """The edges of about so many cells, which do not alias with whole numbers."""
        if self.whole:
            width = max(np.ceil((upper - lower) / cells), 1)
            return np.arange(np.ceil(lower) - 0.5, np.floor(upper) + width, width)
        return self.evenly(lower, upper, cells + 1)

    def middles(self, edges: Array) -> Array:
        middles = self.inverse((self.forward(edges[:-1]) + self.forward(edges[1:])) / 2)
        return np.floor(middles) if self.whole else middles

    def is_steep(self, x: Array) -> bool:
        return bool(np.ptp(self.column.log_jacobian(x[:, None])) > np.log(_STEEP))

    def apply(self, ax: Any, axis: str) -> None:
        """Give "x" or "y" this scale, unless the user has chosen one or has drawn there already."""
        if not self.transformed or ax.has_data() or getattr(ax, f"get_{axis}scale")() != "linear":
            return
        from matplotlib.ticker import SymmetricalLogLocator

        set_scale, own = getattr(ax, f"set_{axis}scale"), getattr(ax, f"{axis}axis")
        match [transform._map for transform in self.column.transforms[0]]:
            case [("log", _, _)]:
                set_scale("log")
            case [("logit", 0, 1)]:
                set_scale("logit", one_half="0.5")
                own.get_major_locator().set_params(nbins=5)
            case [("asinh", cofactor, _)]:
                set_scale("asinh", linear_width=cofactor)
                # Powers of ten within the linear part would crowd about 0.
                first = 10 ** np.ceil(np.log10(2 * cofactor))
                own.set_major_locator(SymmetricalLogLocator(linthresh=first, base=10))
            case _:
                set_scale("function", functions=(self._finite_forward, self.inverse))

    def _finite_forward(self, x: Array) -> Array:
        """matplotlib also asks for ticks and margins beyond the support."""
        (lower,), (upper,) = self.column.lower, self.column.upper
        return np.nan_to_num(self.forward(np.clip(x, lower, upper)), posinf=750, neginf=-750)


def scale_of(posterior: FittedDensity, column: int = 0) -> Scale:
    return Scale(columns_of(posterior), column)
