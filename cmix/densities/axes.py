"""The scale on which one column is tabulated and integrated."""

from dataclasses import replace

import numpy as np

from cmix.data.columns import Columns
from cmix.data.transforms import Log, Logit
from cmix.description import Array


class Axis:
    """t(x), which is the family's transformed scale, with any finite end of the support sent to infinity.

    A power law at an end then has a log density that is linear in t. Counts and angles stay as they are.
    ``least`` and ``most`` are the furthest values at which a density can be evaluated.
    """

    def __init__(self, column: Columns) -> None:
        lower, upper = float(column.lower[0]), float(column.upper[0])
        self._sign, self._origin, reach = 1.0, 0.0, 1e300 if column.transformed else 1e150
        if not (column.transformed or column.whole[0] or column.periodic[0]):
            if np.isfinite(upper - lower):
                column = replace(column, transforms=((Logit(lower, upper),),))
            elif np.isfinite(lower) or np.isfinite(upper):
                column = replace(column, transforms=((Log(),),))
                self._sign, self._origin = (1.0, lower) if np.isfinite(lower) else (-1.0, upper)
        self._column = column
        self.least = max(np.nextafter(lower, upper), lower + 1 / reach, -reach)
        self.most = min(np.nextafter(upper, lower), upper - 1 / reach, reach)
        if column.whole[0]:
            self.least, self.most = max(lower, -reach), min(upper, reach)

    def _measured(self, x: Array) -> Array:
        return self._sign * (np.clip(x, self.least, self.most) - self._origin)[..., None]

    def forward(self, x: Array) -> Array:
        return self._sign * np.clip(self._column.forward(self._measured(x))[..., 0], -1e300, 1e300)

    def inverse(self, t: Array) -> Array:
        x = self._origin + self._sign * self._column.inverse(self._sign * t[..., None])[..., 0]
        return np.asarray(np.clip(x, self.least, self.most))

    def log_slope(self, x: Array) -> Array:
        """log dt / dx, for a vector."""
        return self._column.log_jacobian(self._measured(x))
