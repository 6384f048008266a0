"""Warnings of answers that rest mostly on a range in which nothing was observed."""

import numpy as np

from cmix.data.dataset import Dataset
from cmix.data.schema import column_label
from cmix.description import Array
from cmix.errors import IdentifiabilityWarning, warn
from cmix.questions.views import View


def observed_range(data: Dataset, column: int) -> tuple[float, float]:
    """The least and the greatest value or limit that a row has in a column."""
    cells = data.cells
    values = data.sample[:, column] if cells is None else np.array(cells.ends)[:, cells.counts > 0, column]
    values = values[np.isfinite(values)]
    return (values.min(), values.max()) if values.size else (-np.inf, np.inf)


def _where(view: View, column: int, edge: float, is_above: bool) -> str:
    name = f" in {column_label(view.schema.names, column)}" if view.dim > 1 else ""
    return f"{'above' if is_above else 'below'} {edge:g}{name}, where nothing was observed"


def check_means(view: View, means: Array) -> None:
    """Warn if the values beyond the observed range add more to a typical draw's mean than all those within it."""
    if view.data is None or view.latent:
        return
    for column, points, mean in zip(view.columns, view.section.pilot.T, np.median(means, axis=0), strict=True):
        (low, high), least = observed_range(view.data, column), view.target.bounds[0][column]
        clipped = np.clip(points, low, high)
        origin = least if np.isfinite(least) and mean > clipped.mean() else np.median(clipped)
        inside = np.abs(clipped - origin).mean()
        if abs(mean - clipped.mean()) > inside and (points != clipped).any():
            is_above = mean > clipped.mean()
            edge, limit = (high, "minimum") if is_above else (low, "maximum")
            warn(
                f"the mean rests mostly on values {_where(view, column, edge, is_above)}, so it follows the prior: "
                f"report a restricted mean, as expect_draws(lambda x: np.{limit}(x, {edge:g})) gives, or use within",
                IdentifiabilityWarning,
            )


def check_quantiles(view: View, levels: Array, quantiles: Array) -> None:
    """Warn if a typical draw's quantile lies on a side of the observed range that censoring or windows hid."""
    if view.data is None or (cells := view.data.cells) is None or view.latent:
        return
    (column,), typical = view.columns, np.median(quantiles, axis=0)
    (low, high), seen = observed_range(view.data, column), cells.take((cells.counts > 0) & ~cells.ends.free[:, column])
    hides_below = np.isinf(seen.lower[:, column]).any() or np.isfinite(seen.window.lower[:, column]).all()
    hides_above = np.isinf(seen.upper[:, column]).any() or np.isfinite(seen.window.upper[:, column]).all()
    beyond = (levels > 0) & (levels < 1) & (((typical < low) & hides_below) | ((typical > high) & hides_above))
    if beyond.any():
        is_above = bool(typical[beyond][0] > high)
        warn(
            f"the {levels[beyond][0]:g} quantile lies {_where(view, column, high if is_above else low, is_above)}, "
            "so it follows the prior: report a quantile among the observations, or use within to keep to their range",
            IdentifiabilityWarning,
        )
