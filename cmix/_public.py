"""Every public name, which the package imports when one of them is first used."""

# ruff: noqa: F401
import cmix.plot as plot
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
from cmix.families.regression import Regression
from cmix.families.von_mises import VonMises
from cmix.families.wrappers import Independent, Transformed
from cmix.models.mass import Mass, mass
from cmix.models.mixture import Mixture
from cmix.models.outliers import OutlierModel
from cmix.models.selection import SelectionModel
from cmix.posterior.base import Posterior, PredictiveCheck
from cmix.posterior.comparison import Comparison
from cmix.posterior.diagnostics import Summary
from cmix.posterior.distribution import Distribution, Marginal
from cmix.posterior.merges import Merges
from cmix.posterior.mixture import MixturePosterior
from cmix.posterior.outliers import OutlierPosterior
from cmix.posterior.populations import Populations
from cmix.posterior.predictive import DensityPosterior
from cmix.posterior.selection import SelectionPosterior
from cmix.resources import get_include
from cmix.storage.archive import load
from cmix.weights import Dirichlet, DirichletProcess, PitmanYor
