"""A scikit-learn estimator. It needs the extra: ``pip install "cmix[sklearn]"``."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint
from cmix.data.observations import Observations
from cmix.description import BUILT_IN, Array, Indices, whole_number
from cmix.errors import InputError, import_extra
from cmix.families.base import ComponentFamily
from cmix.families.gaussian import GaussianNIW
from cmix.models.mixture import Mixture
from cmix.weights import DirichletProcess, Weights

import_extra("sklearn", "sklearn")

from joblib import effective_n_jobs  # noqa: E402
from sklearn.base import BaseEstimator, DensityMixin  # noqa: E402
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, check_random_state, validate_data  # noqa: E402

__all__ = ["ConstrainedMixture"]

_DEFAULTS = {"family": GaussianNIW(), "weights": DirichletProcess()}
#: Rows are repeated by their weights if that makes at most so many to a row, and so many in all.
_FEW_COPIES, _MOST_REPEATED = 10, 50_000


def _with_arguments(name: str, part: Any, changes: dict[str, Any]) -> Any:
    """A copy of an immutable part with other arguments. ``a__b`` is the argument ``b`` of its argument ``a``."""
    if hasattr(part, "set_params"):
        return part.set_params(**changes)
    if BUILT_IN.get(type(part).__name__) is not type(part):
        raise InputError(f"{name}__{next(iter(changes))} cannot be set on {part!r}: pass a whole new one as {name}=")
    arguments, (own, nested) = dict(part._arguments), _split(changes)
    if stray := [key for key in (*own, *nested) if key not in arguments]:
        raise InputError(f"{name}, a {type(part).__name__}, has no argument {stray[0]!r}: use one of {list(arguments)}")
    arguments |= own
    for key, inner in nested.items():
        arguments[key] = _with_arguments(f"{name}__{key}", arguments[key], inner)
    return type(part)(**arguments)


def _split(changes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The changes to an object's own arguments, and those within each argument."""
    nested: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        name, _, rest = key.partition("__")
        if rest:
            nested.setdefault(name, {})[rest] = value
    return {key: value for key, value in changes.items() if not key.partition("__")[2]}, nested


def _read_populations(option: Any) -> tuple[bool, int | None]:
    """Whether populations are wanted, and how many."""
    if option is None or isinstance(option, bool | np.bool_):
        return bool(option), None
    if isinstance(option, str):
        if option != "auto":
            raise InputError(f"populations must be True, False or their number, not {option!r}")
        return True, None
    return True, whole_number("populations", option, 1)


def _counted(X: ArrayLike, rows: Array, sample_weight: ArrayLike) -> Observations:
    """A few copies are fitted as plain rows, whose sweeps are cheaper and can split and merge components."""
    counts = _check_sample_weight(sample_weight, rows, dtype=np.float64, ensure_non_negative=True)
    if (fractional := counts != np.floor(counts)).any():
        raise InputError(
            f"sample_weight has {counts[fractional.argmax()]:g} in row {fractional.argmax()}, but must be whole "
            "numbers: give how many times each row occurred. A survey weight is not a count, and has no likelihood"
        )
    if 0 < counts.sum() <= min(_FEW_COPIES * len(rows), _MOST_REPEATED):
        return Observations(X)[np.repeat(np.arange(len(rows)), counts.astype(np.int64))]
    return Observations(X, counts=counts)


class ConstrainedMixture(DensityMixin, BaseEstimator):
    """``Mixture`` with scikit-learn's conventions. The default family is ``GaussianNIW()``.

    The parameters are those of ``Mixture`` and ``Mixture.fit``, with ``random_state`` for ``rng``. In a
    pipeline, ``constraint`` is in the units that reach this step. As in scikit-learn, ``n_jobs=None`` is one
    thread, and ``set_params(family__kappa=2.0)`` sets an argument of a part.

    ``predict``, ``predict_proba`` and ``sample`` name components, of which one skewed group takes many.
    With ``populations=True`` they name populations instead, and ``populations=3`` asks for three.

    Attributes
    ----------
    posterior_ : MixturePosterior
    populations_ : Populations, or None if they were not asked for
    """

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
        populations: bool | int = False,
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
        self.populations = populations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name such as ``family__kappa`` replaces the part by a copy with that argument."""
        own, nested = _split(params)
        super().set_params(**own)
        for name, changes in nested.items():
            if name not in self.get_params(deep=False):
                raise InputError(f"there is no parameter {name!r}: use one of {list(self.get_params(deep=False))}")
            setattr(self, name, _with_arguments(name, self._part(name), changes))
        return self

    def _part(self, name: str) -> Any:
        return _DEFAULTS.get(name) if getattr(self, name) is None else getattr(self, name)

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior. ``y`` is ignored, and ``sample_weight`` is how many times each row occurred."""
        model = Mixture(self._part("family"), self.constraint, self._part("weights"), self.truncate)
        wanted, n = _read_populations(self.populations)
        rows = validate_data(self, X, dtype=np.float64)
        names = ("draws", "warmup", "thin", "chains", "sampler", "threshold", "outside")
        options = {name: getattr(self, name) for name in names}
        options["n_jobs"] = effective_n_jobs(None) if self.n_jobs is None else self.n_jobs
        given = X if hasattr(self, "feature_names_in_") else rows
        counted = None if sample_weight is None else _counted(given, rows, sample_weight)
        self.posterior_ = model.fit(given if counted is None else counted, rng=self._rng(), **options)
        self.populations_ = self.posterior_.populations(n) if wanted else None
        return self

    def _rng(self) -> Any:
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            return check_random_state(self.random_state).randint(2**31)
        return self.random_state

    def _rows(self, X: ArrayLike) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def score_samples(self, X: ArrayLike) -> Array:
        """The log posterior predictive density of each row."""
        rows = self._rows(X)
        return self.posterior_.logpdf(rows)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log posterior predictive density. With ``outside="drop"``, of the rows that ``fit`` would keep."""
        rows = self._rows(X)
        counts = _check_sample_weight(sample_weight, rows, dtype=np.float64, ensure_non_negative=True)
        constraint = self.posterior_.model.constraint
        if self.outside == "drop" and constraint is not None and (region := constraint._envelope()) is not None:
            counts = counts * (region.probability(rows) > 0)
            if not counts.any():
                raise InputError(f"every row lies outside {constraint!r}, so none can be scored: pass some inside it")
        return float(np.average(self.posterior_.logpdf(rows[counts > 0]), weights=counts[counts > 0]))

    def predict_proba(self, X: ArrayLike) -> Array:
        """Each row's probability of belonging to each aligned component, or to each population."""
        rows = self._rows(X)
        return self._membership(rows)

    def _membership(self, rows: Array) -> Array:
        return self.posterior_.membership(rows) if self.populations_ is None else self.populations_.predict_proba(rows)

    def predict(self, X: ArrayLike) -> Indices:
        """Each row's most probable component, or population."""
        rows = self._rows(X)
        return self.posterior_.labels(rows) if self.populations_ is None else self.populations_.predict(rows)

    def fit_predict(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Indices:
        """Fit, and return each row's most probable component, or population."""
        return self.fit(X, y, sample_weight).predict(X)

    def sample(self, n_samples: int = 1) -> tuple[Array, Indices]:
        """Predictive points, shaped (n_samples, n_features), and a component or population drawn for each."""
        check_is_fitted(self)
        rng = np.random.default_rng(self._rng())
        X = self.posterior_.sample(n_samples, rng=rng).reshape(n_samples, self.n_features_in_)
        below = self._membership(X).cumsum(axis=1)[:, :-1] < rng.random((n_samples, 1))
        return X, below.sum(axis=1)
