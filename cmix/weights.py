"""Priors on a mixture's weights."""

from scipy import stats

from cmix.description import Description, Parameter, is_prior, parameter, show, whole_number
from cmix.errors import InputError
from cmix.kernels.mixture.weights import DirichletWeights, TruncatedSticks, WeightPrior

MAX_COMPONENTS = 10_000
_CONCENTRATION_PRIOR = stats.gamma(1, scale=4)


class Weights(Description):
    """The base of the priors on weights."""

    concentration: Parameter
    _finite = False

    def _kernel(self) -> WeightPrior:
        """The compiled form, for one chain."""
        raise NotImplementedError

    def _concentration(self) -> Parameter:
        return _CONCENTRATION_PRIOR if self.concentration is None else self.concentration


def _concentration(value: Parameter, above: float = 0) -> Parameter:
    return None if value is None else parameter("concentration", value, above=above)


def _components(name: str, value: int) -> int:
    if whole_number(name, value, 1) > MAX_COMPONENTS:
        raise InputError(f"{name} may be at most {MAX_COMPONENTS}: use DirichletProcess() for no limit")
    return int(value)


class DirichletProcess(Weights):
    """Stick-breaking weights with Beta(1, concentration) sticks.

    Parameters
    ----------
    concentration : positive number, a prior, or None for an exponential prior with mean 4
    max_components : int, optional
        Truncate the process: the last of this many sticks takes all that is left. By default there is
        no truncation.
    """

    max_components: int | None

    def __init__(self, concentration: Parameter = None, max_components: int | None = None) -> None:
        self._describe(
            concentration=_concentration(concentration),
            max_components=None if max_components is None else _components("max_components", max_components),
        )

    def _kernel(self) -> WeightPrior:
        if self.max_components is None:
            return WeightPrior(self._concentration())
        return TruncatedSticks(self._concentration(), self.max_components)


class PitmanYor(Weights):
    """Stick-breaking weights whose k-th stick is Beta(1 - discount, concentration + k * discount).

    The number of clusters grows like n ** discount. Each argument is a number or a prior, with
    0 <= discount < 1 and concentration > -discount. None gives ``concentration`` an exponential prior with
    mean 4, and ``discount`` a Beta(1, 4) one.
    """

    discount: Parameter

    def __init__(self, concentration: Parameter = None, discount: Parameter = None) -> None:
        least = 0.0
        if discount is not None:
            discount = parameter("discount", discount)
            least, most = discount.support() if is_prior(discount) else (discount, discount)
            if least < 0 or most > 1 or least == 1:
                raise InputError(f"discount must lie in [0, 1), but is {show(discount)}")
        self._describe(concentration=_concentration(concentration, -least or 0), discount=discount)

    def _kernel(self) -> WeightPrior:
        return WeightPrior(self._concentration(), stats.beta(1, 4) if self.discount is None else self.discount)


class Dirichlet(Weights):
    """A finite mixture, with weights ~ Dirichlet(concentration, ..., concentration).

    ``concentration`` is a positive number, a prior, or None for an exponential prior with mean 4.
    """

    _finite = True
    n_components: int

    def __init__(self, n_components: int, concentration: Parameter = 1.0) -> None:
        self._describe(
            n_components=_components("n_components", n_components), concentration=_concentration(concentration)
        )

    def _kernel(self) -> WeightPrior:
        return DirichletWeights(self._concentration(), 0.0, self.n_components)
