"""Bayesian mixture models of data that could only be observed in part of its space."""

from cmix.constraints.base import Constraint
from cmix.constraints.polygon import Polygon
from cmix.constraints.selection import Logistic, Probit, SelectionFunction, Threshold
from cmix.constraints.shapes import Ball, Box, Indicator, Interval, Polytope, Simplex
from cmix.data.summary import DataSummary
from cmix.errors import (
    ConvergenceWarning,
    ExtensionError,
    IdentifiabilityWarning,
    InputError,
    Interrupted,
    MassWarning,
    RunawayError,
    ThresholdWarning,
)
from cmix.families.base import ComponentFamily
from cmix.families.gaussian import GaussianNIW, NormalInverseGamma
from cmix.families.normal import Normal
from cmix.families.poisson import PoissonGamma
from cmix.mixture import Mixture
from cmix.posterior.base import Posterior, PredictiveCheck
from cmix.posterior.diagnostics import Summary
from cmix.posterior.mixture import MixturePosterior
from cmix.weights import Dirichlet, DirichletProcess, PitmanYor
