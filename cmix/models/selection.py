"""One latent distribution, seen through a selection."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint, check_is_constraint, unknown_names
from cmix.data.cells import Cells
from cmix.data.dataset import Dataset, read_data
from cmix.data.domain import Domain
from cmix.data.grids import warn_of_coarse_points
from cmix.data.observations import Observations
from cmix.data.tables import as_points
from cmix.description import Array, Description
from cmix.distributions import as_frozen
from cmix.errors import InputError
from cmix.families.base import ComponentFamily, check_is_family
from cmix.families.frozen import FrozenFamily, dimension_of, family_of, log_density
from cmix.parametric.selection import SelectionProblem
from cmix.planning.arguments import Lengths
from cmix.planning.plans import SelectionPlan, Settings
from cmix.planning.refusals import check_one_sample
from cmix.planning.selection import plan_selection
from cmix.posterior.selection import SelectionPosterior
from cmix.resources import thread_count
from cmix.running.runs import generator, new_run


class SelectionModel(Description):
    """Points from f(x | theta), each kept with probability S(x | psi): the density f S / Z(theta, psi).

    Parameters
    ----------
    family : ComponentFamily, or a frozen scipy distribution where the latent distribution is known
    selection : Constraint
        Any constraint or selection function. Its parameters may be unknown.

    References
    ----------
    Betancourt, *Modeling Selection Processes* (2024).

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> model = cmix.SelectionModel(cmix.Normal(), cmix.Threshold(upper=None))
    >>> posterior = model.fit(x[x < 1], draws=200, rng=0)
    >>> print(posterior.draws["upper"].mean().round(1))
    1.0
    """

    family: Any
    selection: Constraint
    _posterior = SelectionPosterior

    def __init__(self, family: Any, selection: Constraint) -> None:
        family = as_frozen(family)
        if hasattr(family, "rvs"):
            dimension_of(family, "family")
        else:
            check_is_family(family)
        self._describe(family=family, selection=check_is_constraint("selection", selection))

    def fit(
        self,
        X: ArrayLike | Observations,
        *,
        method: str = "auto",
        n_rejected: int | None = None,
        calibration: tuple[ArrayLike, Any] | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        outside: str = "raise",
        rng: Any = None,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool | str = "auto",
        mass_samples: int = 4096,
        max_proposals: int | None = None,
        groups: None = None,
        covariates: None = None,
    ) -> SelectionPosterior:
        """Sample the posterior. The arguments not listed here are those of ``Mixture.fit``.

        Parameters
        ----------
        method : str
            How to deal with Z. "exact" is a closed form and "quadrature" a one-dimensional integral.
            "augmentation" imputes the rejections and needs no Z. "auto" is the first of those three that
            applies. "monte-carlo" and "importance" estimate Z, and warn if that moves the posterior.
        n_rejected : int, optional
            The number of rejected events, where it was recorded.
        calibration : (values, frozen distribution), optional
            A second sample through the same selection, and what it was drawn from before selection.
        draws, warmup, thin : int, optional
            By default 2000, 600 and 1. Warm-up sets how many moves make a sweep.
        mass_samples : int
            The points in a "monte-carlo" or "importance" estimate of Z.
        groups, covariates
            These are refused. A ``Mixture`` takes them, and with ``weights=Dirichlet(1)`` has one component.

        Returns
        -------
        SelectionPosterior

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=2000)
        >>> model = cmix.SelectionModel(cmix.Normal(), cmix.Threshold(upper=None))
        >>> posterior = model.fit(x[x < 1], n_rejected=(x >= 1).sum(), draws=200, rng=0)
        >>> print(posterior.draws["sd"].mean().round(1))
        1.0
        """
        check_one_sample(groups, covariates)
        rng = generator(rng)
        data = self._read(X, calibration, outside, n_jobs)
        plan = plan_selection(
            self, data, Lengths(draws, warmup, thin), rng, chains=chains, method=method, n_rejected=n_rejected,
            max_proposals=max_proposals, mass_samples=mass_samples,
        )  # fmt: skip
        run = new_run(SelectionProblem(self, data, plan), chains, rng, n_jobs)
        return SelectionPosterior._fit(run, plan.draws, executor, progress)

    @property
    def _latent(self) -> ComponentFamily:
        return self.family if isinstance(self.family, ComponentFamily) else family_of(self.family)

    def _problem(self, data: Dataset, settings: Settings) -> SelectionProblem:
        return SelectionProblem(self, data, SelectionPlan.from_settings(settings))

    def _read(self, X: ArrayLike | Observations, calibration: Any, outside: str, n_jobs: int | None) -> Dataset:
        domain = Domain(self._latent, self.selection)
        data = read_data(X, domain, mixture=False, outside=outside, n_threads=thread_count(n_jobs))
        if isinstance(domain.family, FrozenFamily):
            _check_possible("X", data.points(), self.family, data.cells)
        exact = data.sample if data.cells is None else np.where(data.cells.inexact, np.nan, data.cells.lower)
        warn_of_coarse_points(exact, domain.columns(data.summary.dim))
        return data if calibration is None else replace(data, calibration=self._calibration(calibration, data))

    def _calibration(self, calibration: Any, data: Dataset) -> tuple[Array, Any]:
        if not isinstance(calibration, tuple | list) or len(calibration) != 2:
            raise InputError("calibration must be a pair: (values, the frozen distribution they were drawn from)")
        if not unknown_names(self.selection):
            raise InputError(
                "calibration informs only the selection, which is known: give it priors, or leave calibration out"
            )
        values, distribution = calibration[0], as_frozen(calibration[1])
        if dimension_of(distribution, "the calibration's distribution") != data.summary.dim:
            raise InputError(f"the calibration's distribution must have {data.summary.dim} dimension(s), as X has")
        try:
            rows = as_points(values, data.summary.dim, data.schema)
            rows = read_data(
                rows, Domain(family_of(distribution), self.selection), mixture=False, outside="raise"
            ).points()
        except InputError as error:
            raise InputError(f"in the calibration sample: {error}") from None
        _check_possible("the calibration sample", rows, distribution)
        return rows, distribution


def _check_possible(name: str, rows: Array, distribution: Any, cells: Cells | None = None) -> None:
    if (impossible := ~(log_density(distribution, rows) > -np.inf) & (cells is None or cells.counts > 0)).any():
        row = int(impossible.argmax())
        raise InputError(
            f"row {row} of {name}, {rows[row].tolist()}, has no density under its distribution: correct either"
        )
