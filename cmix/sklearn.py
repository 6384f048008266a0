"""scikit-learn estimators. They need the extra: ``pip install "cmix[sklearn]"``."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint
from cmix.data.beside import row_labels, row_order
from cmix.data.domain import Domain
from cmix.data.observations import Observations
from cmix.data.placing import could_be_seen
from cmix.data.tables import read_table
from cmix.data.unpacking import unpack_query
from cmix.description import Array, Indices, Parameter, unit_of, whole_number
from cmix.errors import DataWarning, InputError, import_extra
from cmix.families.base import ComponentFamily
from cmix.families.gaussian import GaussianNIW
from cmix.families.regression import Regression
from cmix.models.mixture import Mixture
from cmix.nested import nested_arguments, split_changes, with_arguments
from cmix.posterior.mixture import MixturePosterior
from cmix.weights import DirichletProcess, Weights

import_extra("sklearn", "sklearn")

from joblib import effective_n_jobs  # noqa: E402
from sklearn.base import BaseEstimator, DensityMixin, RegressorMixin  # noqa: E402
from sklearn.utils import check_array, column_or_1d  # noqa: E402
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, check_random_state, validate_data  # noqa: E402

__all__ = ["ConstrainedMixture", "MixtureRegressor"]

#: Rows are repeated by their weights if that makes at most so many to a row, and so many in all.
_FEW_COPIES, _MOST_REPEATED = 10, 50_000


def _read_populations(option: Any) -> tuple[bool, int | None]:
    """Whether populations are wanted, and how many."""
    if option is None or isinstance(option, bool | np.bool_):
        return bool(option), None
    if isinstance(option, str):
        if option != "auto":
            raise InputError(f"populations must be True, False or their number, not {option!r}")
        return True, None
    return True, whole_number("populations", option, 1)


def _weights(sample_weight: ArrayLike | None, X: ArrayLike, rows: Array) -> Array:
    weights = _check_sample_weight(sample_weight, rows, dtype=np.float64, ensure_non_negative=True)
    return np.asarray(weights[row_order("sample_weight", sample_weight, row_labels(X))])


def _counted(rows: Any, counts: Array) -> Observations:
    """A few copies are fitted as plain rows, whose sweeps are cheaper and can split and merge components."""
    if (fractional := counts != np.floor(counts)).any():
        raise InputError(
            f"sample_weight has {counts[fractional.argmax()]:g} in row {fractional.argmax()}, but must be whole "
            "numbers: give how many times each row occurred. A survey weight is not a count, and has no likelihood"
        )
    if 0 < counts.sum() <= min(_FEW_COPIES * len(counts), _MOST_REPEATED):
        return Observations(rows)[np.repeat(np.arange(len(counts)), counts.astype(np.int64))]
    return Observations(rows, counts=counts[:, None])


def _with_gaps(rows: Any) -> Any:
    """Rows in which a NaN is a missing cell."""
    return Observations(rows) if np.isnan(read_table(rows).values).any() else rows


class _Estimator(BaseEstimator):
    """Its parts are immutable descriptions, whose arguments are parameters too."""

    _defaults: ClassVar[dict[str, Any]]
    n_jobs: int | None
    posterior_: MixturePosterior
    random_state: Any

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "posterior_")

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. ``deep`` adds the arguments of the parts, under names such as ``family__kappa``.

        Returns
        -------
        dict

        Examples
        --------
        >>> from cmix.sklearn import ConstrainedMixture
        >>> ConstrainedMixture(chains=2).get_params()["chains"]
        2
        """
        params: dict[str, Any] = super().get_params(deep)
        if deep:
            for name in ("constraint", "family", "weights"):
                params.update(nested_arguments(name, self._part(name)))
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name such as ``family__kappa`` replaces the part by a copy with that argument.

        Returns
        -------
        self

        Examples
        --------
        >>> from cmix.sklearn import ConstrainedMixture
        >>> ConstrainedMixture().set_params(family__kappa=2).family.kappa
        2.0
        """
        own, nested = split_changes(params)
        super().set_params(**own)
        for name, changes in nested.items():
            if name not in self.get_params(deep=False):
                raise InputError(f"there is no parameter {name!r}: use one of {list(self.get_params(deep=False))}")
            setattr(self, name, with_arguments(name, self._part(name), changes))
        return self

    def _part(self, name: str) -> Any:
        return self._defaults.get(name) if getattr(self, name) is None else getattr(self, name)

    def _rng(self) -> Any:
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            return check_random_state(self.random_state).randint(2**31)
        return self.random_state

    def _options(self) -> dict[str, Any]:
        """The arguments of ``Mixture.fit``."""
        names = ("draws", "warmup", "thin", "chains", "sampler", "threshold", "outside")
        n_jobs = effective_n_jobs(None) if self.n_jobs is None else self.n_jobs
        return {name: getattr(self, name) for name in names} | {"n_jobs": n_jobs, "rng": self._rng()}


class ConstrainedMixture(DensityMixin, _Estimator):
    """``Mixture`` with scikit-learn's conventions. The default family is ``GaussianNIW()``.

    The parameters are those of ``Mixture`` and ``Mixture.fit``, with ``random_state`` for ``rng``. In a
    pipeline, ``constraint`` is in the units that reach this step. As in scikit-learn, ``n_jobs=None`` is one
    thread, and ``set_params(family__kappa=2.0)`` sets an argument of a part. A NaN is a cell that is missing at
    random.

    ``predict``, ``predict_proba`` and ``sample`` name components, of which one skewed group takes many.
    With ``populations=True`` they name populations instead, and ``populations=3`` asks for three.

    Attributes
    ----------
    posterior_ : MixturePosterior
    populations_ : Populations, or None if they were not asked for

    Examples
    --------
    >>> from cmix.sklearn import ConstrainedMixture
    >>> ConstrainedMixture().set_params(family__kappa=2).get_params()["family__kappa"]
    2.0
    """

    _defaults: ClassVar = {"family": GaussianNIW(), "weights": DirichletProcess()}

    def __init__(
        self,
        constraint: Constraint | None = None,
        *,
        family: ComponentFamily | None = None,
        weights: Weights | None = None,
        truncate: str = "mixture",
        background: Parameter = 0.0,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        sampler: str = "auto",
        threshold: float | str = "auto",
        outside: str = "raise",
        populations: bool | int = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.constraint = constraint
        self.family = family
        self.weights = weights
        self.truncate = truncate
        self.background = background
        self.draws = draws
        self.warmup = warmup
        self.thin = thin
        self.chains = chains
        self.sampler = sampler
        self.threshold = threshold
        self.outside = outside
        self.populations = populations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior. ``y`` is ignored, and ``sample_weight`` is how many times each row occurred.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> model.fit(X).posterior_.n_draws
        100
        """
        # A fit that fails must not leave the last one to answer for other columns.
        for name in ("posterior_", "populations_"):
            if hasattr(self, name):
                delattr(self, name)
        model = Mixture(self._part("family"), self.constraint, self._part("weights"), self.truncate, self.background)
        wanted, n = _read_populations(self.populations)
        given, array = self._validated(X, reset=True)
        if sample_weight is None:
            posterior = model.fit(_with_gaps(given), **self._options())
        else:
            counts = _weights(sample_weight, X, array)
            with warnings.catch_warnings():
                # Rows that their weights repeat are neither heaps nor copies made by mistake.
                if counts.max() > 1:
                    warnings.simplefilter("ignore", DataWarning)
                posterior = model.fit(_counted(given, counts), **self._options())
        self.populations_ = posterior.populations(n) if wanted else None
        self.posterior_ = posterior
        return self

    def _validated(self, X: ArrayLike, reset: bool) -> tuple[Any, Array]:
        """What the model is to read, and scikit-learn's array of it, which has lost any names and units."""
        if isinstance(X, np.ndarray) and np.ma.is_masked(X):
            raise InputError("X has masked values: drop those rows, or pass X.filled(np.nan) if they are missing")
        kinds = [np.float64, np.float32, np.float16]
        array = validate_data(self, X, dtype=kinds, ensure_all_finite="allow-nan", reset=reset)
        is_named = hasattr(self, "feature_names_in_") and hasattr(X, "columns")
        return X if is_named or unit_of(X) is not None else array, array

    def _rows(self, X: ArrayLike) -> Any:
        check_is_fitted(self)
        return _with_gaps(self._validated(X, reset=False)[0])

    def score_samples(self, X: ArrayLike) -> Array:
        """The log posterior predictive density of each row.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> model.fit(X).score_samples([[0], [10]]).round()
        array([-1., -2.])
        """
        rows = self._rows(X)
        return self.posterior_.logpdf(rows)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log posterior predictive density. With ``outside="drop"``, of the rows that ``fit`` would keep.

        Returns
        -------
        float

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> round(model.fit(X).score(X))
        -2
        """
        check_is_fitted(self)
        given, array = self._validated(X, reset=False)
        rows, counts, model = _with_gaps(given), _weights(sample_weight, X, array), self.posterior_.model
        if self.outside == "drop" and model.constraint is not None:
            data, domain = self.posterior_._data, Domain(model.family, model.constraint)
            counts = counts * could_be_seen(unpack_query(rows, data.summary.dim, data.schema, domain), domain)
            if not counts.any():
                raise InputError(
                    f"every row lies outside {model.constraint!r}, so none can be scored: pass some inside"
                )
        return float(np.average(self.posterior_.logpdf(rows)[counts > 0], weights=counts[counts > 0]))

    def predict_proba(self, X: ArrayLike) -> Array:
        """Each row's probability of belonging to each aligned component, or to each population.

        Returns
        -------
        array of shape (n, component) or (n, population)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> model.fit(X).predict_proba([[10]]).round()
        array([[0., 1.]])
        """
        rows = self._rows(X)
        return self._membership(rows)

    def _membership(self, rows: Array) -> Array:
        return self.posterior_.membership(rows) if self.populations_ is None else self.populations_.predict_proba(rows)

    def predict(self, X: ArrayLike) -> Indices:
        """Each row's most probable component, or population.

        Returns
        -------
        integer array of shape (n,)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> model.fit(X).predict([[0], [10]])
        array([0, 1])
        """
        rows = self._rows(X)
        return self.posterior_.labels(rows) if self.populations_ is None else self.populations_.predict(rows)

    def fit_predict(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Indices:
        """Fit, and return each row's most probable component, or population.

        Returns
        -------
        integer array of shape (n,)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> np.bincount(model.fit_predict(X))
        array([200, 100])
        """
        return self.fit(X, y, sample_weight).predict(X)

    def sample(self, n_samples: int = 1) -> tuple[Array, Indices]:
        """Predictive points, shaped (n_samples, n_features), and a component or population drawn for each.

        Returns
        -------
        X : array of shape (n_samples, n_features)
        labels : integer array of shape (n_samples,)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import ConstrainedMixture
        >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))[:, None]
        >>> model = ConstrainedMixture(populations=2, draws=100, random_state=0)
        >>> points, labels = model.fit(X).sample(5)
        >>> points.shape, labels.shape
        ((5, 1), (5,))
        """
        check_is_fitted(self)
        rng = np.random.default_rng(self._rng())
        X = self.posterior_.sample(n_samples, rng=rng).reshape(n_samples, self.posterior_._data.summary.dim)
        below = self._membership(X).cumsum(axis=1)[:, :-1] < rng.random((n_samples, 1))
        return X, below.sum(axis=1)


class MixtureRegressor(RegressorMixin, _Estimator):
    """A ``Mixture`` of regressions with scikit-learn's conventions. The default family is ``Regression()``.

    ``X`` holds the covariates, and a frame may have text and categories. ``y`` may be ``Observations``. The parameters
    are those of ``Mixture`` and ``Mixture.fit``, with ``random_state`` for ``rng``, and ``constraint`` acts on ``y``.

    Attributes
    ----------
    posterior_ : MixturePosterior

    Examples
    --------
    >>> import numpy as np
    >>> from cmix.sklearn import MixtureRegressor
    >>> X = np.random.default_rng(0).normal(size=(300, 1))
    >>> y = 3 * X[:, 0] + np.random.default_rng(1).exponential(size=300)
    >>> MixtureRegressor(draws=100, random_state=0).fit(X, y).predict([[0], [1]]).round()
    array([1., 4.])
    """

    _defaults: ClassVar = {"family": Regression(), "weights": DirichletProcess()}

    def __init__(
        self,
        constraint: Constraint | None = None,
        *,
        family: ComponentFamily | None = None,
        weights: Weights | None = None,
        truncate: str = "mixture",
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        sampler: str = "auto",
        threshold: float | str = "auto",
        outside: str = "raise",
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.constraint = constraint
        self.family = family
        self.weights = weights
        self.truncate = truncate
        self.draws = draws
        self.warmup = warmup
        self.thin = thin
        self.chains = chains
        self.sampler = sampler
        self.threshold = threshold
        self.outside = outside
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: ArrayLike | Observations) -> Self:
        """Sample the posterior.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import MixtureRegressor
        >>> X = np.random.default_rng(0).normal(size=(300, 1))
        >>> y = 3 * X[:, 0] + np.random.default_rng(1).normal(size=300)
        >>> model = MixtureRegressor(draws=100, random_state=0).fit(X, y)
        >>> print(model.posterior_.draws["slopes"].mean().round())
        3.0
        """
        if hasattr(self, "posterior_"):
            del self.posterior_
        covariates = self._covariates(X, reset=True)
        if not isinstance(y, Observations):
            if y is None:
                raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None")
            # scikit-learn pairs rows by position, whatever their labels.
            y = column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True)
        model = Mixture(self._part("family"), self.constraint, self._part("weights"), self.truncate)
        self.posterior_ = model.fit(y, covariates=covariates, **self._options())
        return self

    def _covariates(self, X: ArrayLike, reset: bool) -> Any:
        return validate_data(self, X, reset=reset, skip_check_array=hasattr(X, "columns"))

    def predict(self, X: ArrayLike) -> Array:
        """The predictive mean of each row's response, on the constraint.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import MixtureRegressor
        >>> X = np.random.default_rng(0).normal(size=(300, 1))
        >>> y = 3 * X[:, 0] + np.random.default_rng(1).normal(size=300)
        >>> model = MixtureRegressor(draws=100, random_state=0).fit(X, y)
        >>> model.predict([[1], [2]]).round()
        array([3., 6.])
        """
        check_is_fitted(self)
        covariates, posterior = self._covariates(X, reset=False), self.posterior_
        if not isinstance(posterior.model.family, Regression) or posterior.model.constraint is not None:
            return np.asarray(posterior.mean_draws(covariates=covariates).mean(axis=(0, 1)))
        # The mean is then linear, so one line serves any number of rows.
        draws = posterior.draws
        weight, slopes = draws["weight"], draws["slopes"]
        slopes = slopes if posterior.model.family.shared else (weight[..., None] * slopes).sum(axis=2)
        intercept = (weight * draws["intercept"]).sum(axis=2).mean()
        return np.asarray(intercept + posterior._coding.read(covariates) @ slopes.mean(axis=(0, 1)))

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike = (0.05, 0.5, 0.95)) -> Array:
        """Predictive quantiles of each row's response, as (n, quantile).

        Returns
        -------
        array of shape (n, quantile)

        Examples
        --------
        >>> import numpy as np
        >>> from cmix.sklearn import MixtureRegressor
        >>> X = np.random.default_rng(0).normal(size=(300, 1))
        >>> y = 3 * X[:, 0] + np.random.default_rng(1).normal(size=300)
        >>> model = MixtureRegressor(draws=100, random_state=0).fit(X, y)
        >>> model.predict_quantiles([[1]], [0.16, 0.84]).round()
        array([[2., 4.]])
        """
        check_is_fitted(self)
        rows = self.posterior_._coding.read(self._covariates(X, reset=False))
        return np.array([self.posterior_._at_covariates(row).quantile(np.ravel(quantiles)) for row in rows])
