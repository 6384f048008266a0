"""Bayesian mixture models of data that could only be observed in part of its space."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from cmix import plot
from cmix.constraints.base import Constraint
from cmix.constraints.polygon import Polygon
from cmix.constraints.selection import Logistic, Probit, SelectionFunction, Threshold
from cmix.constraints.shapes import Ball, Box, Indicator, Interval, Polytope, Simplex
from cmix.data.observations import Observations
from cmix.data.summary import DataSummary
from cmix.data.transforms import Asinh, Logit
from cmix.errors import (
    ConvergenceWarning,
    DataWarning,
    ExtensionError,
    IdentifiabilityWarning,
    InputError,
    Interrupted,
    MassWarning,
    RunawayError,
    ThresholdWarning,
)
from cmix.families.base import ComponentFamily
from cmix.families.diagonal import GaussianDiagonal
from cmix.families.gaussian import GaussianNIW, NormalInverseGamma
from cmix.families.multinomial import BinomialBeta, CategoricalDirichlet
from cmix.families.normal import Normal
from cmix.families.poisson import PoissonGamma
from cmix.families.von_mises import VonMises
from cmix.families.wrappers import Independent, Transformed
from cmix.mass import Mass, mass
from cmix.models.mixture import Mixture
from cmix.models.outliers import OutlierModel
from cmix.models.selection import SelectionModel
from cmix.posterior.base import Posterior, PredictiveCheck
from cmix.posterior.diagnostics import Summary
from cmix.posterior.marginal import Marginal
from cmix.posterior.mixture import MixturePosterior
from cmix.posterior.outliers import OutlierPosterior
from cmix.posterior.populations import Populations
from cmix.posterior.predictive import DensityPosterior
from cmix.posterior.selection import SelectionPosterior
from cmix.resources import get_include
from cmix.storage.archive import load
from cmix.weights import Dirichlet, DirichletProcess, PitmanYor

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Asinh",
    "Logit",
    "GaussianDiagonal",
    "BinomialBeta",
    "CategoricalDirichlet",
    "VonMises",
    "Independent",
    "Transformed",
    "Box",
    "ComponentFamily",
    "Constraint",
    "ConvergenceWarning",
    "DataSummary",
    "DataWarning",
    "DensityPosterior",
    "Dirichlet",
    "DirichletProcess",
    "ExtensionError",
    "GaussianNIW",
    "IdentifiabilityWarning",
    "Indicator",
    "InputError",
    "Interrupted",
    "Interval",
    "Logistic",
    "Marginal",
    "Mass",
    "MassWarning",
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
    "RunawayError",
    "SelectionFunction",
    "SelectionModel",
    "SelectionPosterior",
    "Simplex",
    "Summary",
    "Threshold",
    "ThresholdWarning",
    "get_include",
    "load",
    "mass",
    "plot",
]


def __getattr__(name: str) -> _ModuleType:
    # These need extras, so they are imported on first use.
    if name in ("sklearn", "testing"):
        return _import_module(f"cmix.{name}")
    raise AttributeError(f"module 'cmix' has no attribute {name!r}")
