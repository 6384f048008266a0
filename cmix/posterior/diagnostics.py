"""R-hat, effective sample sizes, and the table that reports them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cmix.description import Array
from cmix.numerics.summaries import scalars
from cmix.posterior.html_tables import html_table

COLUMNS = ("mean", "sd", "q05", "q95", "ess_bulk", "ess_tail", "r_hat")
#: The largest R-hat and the smallest effective sample size that pass: for what a fit reports, and for its latent side.
LIMITS, LATENT_LIMITS = (1.05, 100), (1.2, 20)


def r_hat(draws: Array, method: str = "rank") -> float:
    """Split R-hat of (chain, draw) values, rank-normalised by default. One chain is compared with itself."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    if draws.shape[1] < 4:
        return np.inf
    with np.errstate(all="ignore"):
        value = array_stats.rhat(draws, method=method)
        # The folded half of it is undefined for a quantity that takes two values.
        value = array_stats.rhat(draws, method="z_scale") if np.isnan(value) else value
    return np.inf if np.isnan(value) else float(value)


def ess(draws: Array, method: str = "bulk") -> float:
    """The effective sample size of (chain, draw) values."""
    from arviz_stats.base import array_stats

    if draws.shape[1] < 4:
        return float(len(draws))
    with np.errstate(all="ignore"):
        value = array_stats.ess(draws, method=method, prob=(0.05, 0.95) if method == "tail" else None)
    return float(np.nan_to_num(value, nan=draws.size))


def unconverged(quantities: Mapping[str, Array], limits: tuple[float, int] = LIMITS) -> str:
    """A description of the few quantities that have the poorest R-hat or effective sample size, if any fail."""
    problems, (most, least) = [], limits
    for name, draws in quantities.items():
        for label, values in scalars(name, draws):
            spread, size = r_hat(values), ess(values)
            if spread > most or size < least:
                problems.append(
                    (size, f"{label} has R-hat {spread:.2f} and ESS {size:.0f} (limits {most} and {least})")
                )
    return "; ".join(text for _, text in sorted(problems)[:3])


class Summary(Mapping[str, Mapping[str, float]]):
    """A table of posterior summaries. Print it, or index it: ``summary["mass"]["r_hat"]``.

    Each row has ``mean``, ``sd``, ``q05``, ``q95``, ``ess_bulk``, ``ess_tail`` and ``r_hat``. A quantity
    that is the same in every draw has no row.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner, *Rank-Normalization, Folding, and Localization*,
    arXiv:1903.08008.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> print(posterior.summary()["log_likelihood"]["ess_bulk"] > 100)
    True
    """

    def __init__(self, quantities: Mapping[str, Array], heading: Sequence[str], notes: Sequence[str] = ()) -> None:
        self._heading, self._notes, self._rows = list(heading), list(notes), {}
        for name, draws in quantities.items():
            for label, values in scalars(name, draws):
                unit = np.abs(values).max() or 1.0
                figures = [values.mean(), unit * (values / unit).std(), *np.quantile(values, [0.05, 0.95])]
                figures += [ess(values), ess(values, "tail"), r_hat(values)]
                self._rows[label] = dict(zip(COLUMNS, map(float, figures), strict=True))

    def __getitem__(self, name: str) -> Mapping[str, float]:
        return dict(self._rows[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def to_pandas(self) -> Any:
        """The table as a DataFrame.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> list(posterior.summary().to_pandas().columns)
        ['mean', 'sd', 'q05', 'q95', 'ess_bulk', 'ess_tail', 'r_hat']
        """
        import pandas

        return pandas.DataFrame.from_dict(self._rows, orient="index", columns=list(COLUMNS))

    def _cells(self) -> list[list[str]]:
        table = [["", "mean", "sd", "5%", "95%", "ESS bulk", "ESS tail", "R-hat"]]
        for label, row in self._rows.items():
            # Enough digits to resolve the sd, however far from 0 the mean lies.
            digits = int(np.clip(3 + np.log10(max(abs(row["mean"]) / (row["sd"] or np.inf), 1)), 4, 15))
            mean, low, high = (f"{row[column]:.{digits}g}" for column in ("mean", "q05", "q95"))
            sizes = [f"{row['ess_bulk']:.0f}", f"{row['ess_tail']:.0f}"]
            table.append([label, mean, f"{row['sd']:.3g}", low, high, *sizes, f"{row['r_hat']:.3f}"])
        return table

    def __repr__(self) -> str:
        table = self._cells()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
        return "\n".join([*self._heading, "", *lines, *([""] if self._notes else []), *self._notes])

    def _repr_html_(self) -> str:
        header, *rows = self._cells()
        return html_table(rows, header, caption=self._heading, notes=self._notes)
