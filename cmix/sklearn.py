"""A scikit-learn estimator. It needs the extra: ``pip install "cmix[sklearn]"``."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint
from cmix.description import Array, Indices
from cmix.errors import import_extra
from cmix.families.base import ComponentFamily
from cmix.families.gaussian import GaussianNIW
from cmix.mixture import Mixture
from cmix.weights import DirichletProcess, Weights

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, DensityMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402

__all__ = ["ConstrainedMixture"]


class ConstrainedMixture(DensityMixin, BaseEstimator):
    """``Mixture`` with scikit-learn's conventions. The default family is ``GaussianNIW()``.

    The parameters are those of ``Mixture`` and ``Mixture.fit``, with ``random_state`` for ``rng``. In a
    pipeline, ``constraint`` is in the units that reach this step.

    Attributes
    ----------
    posterior_ : MixturePosterior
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

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Sample the posterior. ``y`` is ignored."""
        model = Mixture(
            self.family or GaussianNIW(), self.constraint, self.weights or DirichletProcess(), self.truncate
        )
        rows = validate_data(self, X, dtype=np.float64)
        names = ("draws", "warmup", "thin", "chains", "sampler", "threshold", "outside", "n_jobs")
        options = {name: getattr(self, name) for name in names}
        self.posterior_ = model.fit(X if hasattr(self, "feature_names_in_") else rows, rng=self._rng(), **options)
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

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean log posterior predictive density."""
        return float(self.score_samples(X).mean())

    def predict_proba(self, X: ArrayLike) -> Array:
        """Each row's probability of belonging to each aligned component."""
        rows = self._rows(X)
        return self.posterior_.membership(rows)

    def predict(self, X: ArrayLike) -> Indices:
        """Each row's most probable component."""
        rows = self._rows(X)
        return self.posterior_.labels(rows)

    def fit_predict(self, X: ArrayLike, y: Any = None) -> Indices:
        """Fit, and return each row's most probable component."""
        return self.fit(X).predict(X)

    def sample(self, n_samples: int = 1) -> tuple[Array, Indices]:
        """Predictive points, shaped (n_samples, n_features), and a component drawn for each."""
        check_is_fitted(self)
        rng = np.random.default_rng(self._rng())
        X = self.posterior_.sample(n_samples, rng=rng).reshape(n_samples, self.n_features_in_)
        below = self.posterior_.membership(X).cumsum(axis=1)[:, :-1] < rng.random((n_samples, 1))
        return X, below.sum(axis=1)
