"""A curve through points with error bars, some of which are outliers."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from cmix.data.measurements import Measurements, read_measurements
from cmix.description import Description, Parameter, is_prior, parameter, show
from cmix.errors import InputError
from cmix.parametric.outliers import BACKGROUND, OutlierProblem
from cmix.planning.arguments import Lengths
from cmix.planning.outliers import plan_outliers
from cmix.planning.plans import OutlierPlan, Settings
from cmix.posterior.outliers import OutlierPosterior
from cmix.running.runs import new_run


class OutlierModel(Description):
    """With probability ``inlier_fraction``, y ~ N(curve(x), yerr^2 + scatter^2). Otherwise it is
    an outlier: y ~ N(background_mean, exp(background_log_variance) + yerr^2).

    Every parameter is a known number, a prior, or None for a prior that suits the data's scale.

    Parameters
    ----------
    curve : function, optional
        ``curve(x, **parameters)``, vectorised over x. By default the line slope * x + intercept.
    priors : dict, optional
        A prior or a number for each of the curve's parameters. Only the line has defaults.
    scatter : number, prior or None
        The inliers' own sd about the curve, beyond their error bars. Unless it is 0, it is ``draws["scatter"]``.

    References
    ----------
    *Mixture Models*, doi:10.5281/zenodo.15856.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.arange(20.0)
    >>> y = np.where(x == 7, 40, 2 * x + 1)
    >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
    >>> print(posterior.draws["slope"].mean().round(1))
    2.0
    """

    curve: Callable[..., ArrayLike] | None
    priors: Mapping[str, Parameter] | None
    inlier_fraction: Parameter
    background_mean: Parameter
    background_log_variance: Parameter
    scatter: Parameter
    _posterior = OutlierPosterior

    def __init__(
        self,
        curve: Callable[..., ArrayLike] | None = None,
        priors: Mapping[str, Parameter] | None = None,
        inlier_fraction: Parameter = None,
        background_mean: Parameter = None,
        background_log_variance: Parameter = None,
        scatter: Parameter = 0.0,
    ) -> None:
        if not (priors is None or isinstance(priors, Mapping)):
            raise InputError(f"priors must be a dict from the curve's parameter names to priors, not {priors!r}")
        _check_curve(curve, priors or {})
        background = _checked(
            dict(zip(BACKGROUND, (inlier_fraction, background_mean, background_log_variance), strict=True))
        )
        fraction = background["inlier_fraction"]
        lower, upper = (
            fraction.support() if is_prior(fraction) else (0, 1) if fraction is None else (fraction, fraction)
        )
        if lower < 0 or upper > 1:
            raise InputError(
                f"inlier_fraction must lie in [0, 1], but is {show(fraction)}: use a uniform or beta prior"
            )
        scatter = _checked_scatter(scatter, priors or {})
        self._describe(curve=curve, priors=None if priors is None else _checked(priors), **background, scatter=scatter)

    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike,
        yerr: ArrayLike,
        *,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        rng: Any = None,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool | str = "auto",
    ) -> OutlierPosterior:
        """Sample the posterior, with the labels summed out. The keywords are those of ``Mixture.fit``.

        Parameters
        ----------
        x : (n,) numbers, or (n, columns) for a curve of several variables
        y : (n,) numbers
        yerr : (n,) positive numbers, or one for all
        draws, warmup, thin : int, optional
            By default 2000, 600 and 1. Warm-up sets how many moves make a sweep.

        Returns
        -------
        OutlierPosterior

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> posterior.draws["slope"].shape
        (4, 200)
        """
        data = read_measurements(x, y, yerr, one_column=self.curve is None)
        plan = plan_outliers(self, Lengths(draws, warmup, thin), chains)
        run = new_run(OutlierProblem(self, data, plan), chains, rng, n_jobs)
        return OutlierPosterior._fit(run, plan.draws, executor, progress)

    def _problem(self, data: Measurements, settings: Settings) -> OutlierProblem:
        return OutlierProblem(self, data, OutlierPlan.from_settings(settings))


def _checked(values: Mapping[str, Parameter]) -> dict[str, Parameter]:
    return {name: None if value is None else parameter(name, value) for name, value in values.items()}


def _checked_scatter(scatter: Parameter, priors: Mapping[str, Parameter]) -> Parameter:
    if scatter is not None:
        scatter = parameter("scatter", scatter, above=0 if is_prior(scatter) else None)
    if isinstance(scatter, float) and scatter < 0:
        raise InputError(f"scatter is an sd, but is {scatter:g}: give 0 or more, a prior, or None")
    if scatter != 0 and "scatter" in priors:
        raise InputError("two quantities would both be named 'scatter' in the draws: rename your curve's parameter")
    return scatter


def _check_curve(curve: Any, priors: Mapping[str, Parameter]) -> None:
    if curve is None:
        if stray := [name for name in priors if name not in ("slope", "intercept")]:
            raise InputError(
                f"the default line has a slope and an intercept, but priors names {stray}: pass your own curve"
            )
        return
    if not callable(curve):
        raise InputError(f"curve must be a function, curve(x, **parameters), not {curve!r}")
    if unusable := [name for name, value in priors.items() if value is None or name in BACKGROUND]:
        raise InputError(f"give {unusable} a prior or a number, under a name other than {', '.join(BACKGROUND)}")
    try:
        inspect.signature(curve).bind(None, **priors)
    except TypeError as error:
        raise InputError(f"priors must give a prior or a number for each of the curve's parameters: {error}") from None
    except ValueError:
        pass  # A function written in C may have no signature to check.
