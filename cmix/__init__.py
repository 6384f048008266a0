"""Bayesian mixture models of data that could only be observed in part of its space."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Asinh",
    "Ball",
    "BinomialBeta",
    "Box",
    "CategoricalDirichlet",
    "Comparison",
    "ComponentFamily",
    "Constraint",
    "ConvergenceWarning",
    "DataSummary",
    "DataWarning",
    "DensityPosterior",
    "Dirichlet",
    "DirichletProcess",
    "Distribution",
    "ExtensionError",
    "GaussianDiagonal",
    "GaussianNIW",
    "IdentifiabilityWarning",
    "Independent",
    "Indicator",
    "InputError",
    "Interrupted",
    "Interval",
    "Logistic",
    "Logit",
    "Marginal",
    "Mass",
    "MassWarning",
    "Merges",
    "Mixture",
    "MixturePosterior",
    "Normal",
    "NormalInverseGamma",
    "Observations",
    "OutlierModel",
    "OutlierPosterior",
    "PitmanYor",
    "PoissonGamma",
    "Polygon",
    "Polytope",
    "Populations",
    "Posterior",
    "PredictiveCheck",
    "Probit",
    "Regression",
    "RunawayError",
    "SelectionFunction",
    "SelectionModel",
    "SelectionPosterior",
    "Simplex",
    "Summary",
    "Threshold",
    "ThresholdWarning",
    "Transformed",
    "VonMises",
    "get_include",
    "load",
    "mass",
    "plot",
]

# ruff: noqa: F403, F405
if TYPE_CHECKING:
    from cmix._public import *
else:

    def __getattr__(name: str) -> object:
        # These two need extras. The rest need scipy.stats, which takes most of a second to import.
        if name in ("sklearn", "testing"):
            return _import_module(f"cmix.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'cmix' has no attribute {name!r}")
        public = _import_module("cmix._public")
        globals().update({each: getattr(public, each) for each in __all__})
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
