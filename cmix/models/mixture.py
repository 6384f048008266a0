"""Mixtures on a constrained space."""

from typing import Any

from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint, check_is_constraint
from cmix.constraints.uniform import check_region
from cmix.data.dataset import Dataset, read_data
from cmix.data.domain import Domain
from cmix.data.observations import Observations
from cmix.description import Description, Parameter, choice, is_prior, parameter, show
from cmix.errors import InputError
from cmix.families.base import ComponentFamily, check_is_family, positive
from cmix.layouts import Layout
from cmix.planning.arguments import Lengths
from cmix.planning.mixture import plan_mixture
from cmix.planning.models import has_background
from cmix.planning.plans import MixturePlan, Settings
from cmix.posterior.mixture import MixturePosterior
from cmix.resources import thread_count
from cmix.running.runs import new_run
from cmix.weights import DirichletProcess, Weights

_DEFAULT_WEIGHTS = DirichletProcess()


def _share(background: Parameter) -> Parameter:
    share = parameter("background", background)
    least, most = share.support() if is_prior(share) else (share, share)
    if least < 0 or most > 1 or least == 1:
        raise InputError(
            f"background is a share of the observations, so it must lie in [0, 1), but is {show(share)}: give such a "
            "number, a prior such as scipy.stats.beta(1, 4), or None"
        )
    return share if is_prior(share) else abs(share)


class Mixture(Description):
    """A mixture of one family's components, observed only where a constraint accepts.

    Parameters
    ----------
    family : ComponentFamily
    constraint : Constraint, optional
        A region, or a selection function whose parameters may be unknown.
    weights : DirichletProcess, PitmanYor or Dirichlet
    truncate : "mixture" or "components"
        With S the chance of acceptance and Z_k its integral against f_k, "mixture" is the density
        S sum(w_k f_k) / sum(w_k Z_k), and "components" is S sum(w_k f_k / Z_k).
    background : number in [0, 1), a prior, or None for a uniform prior
        The share s of the observations that are uniform on the region, which must be known and bounded. With V
        its volume, or its number of points for counts, the density is s / V + (1 - s) times the one above.
    group_concentration : positive number, a prior, or None for a wide log-normal prior
        Only for a fit with groups. Each has weights of its own, which are Dirichlet about the shared ``weights``
        with this concentration. A large one pools the groups, and a small one frees them.

    References
    ----------
    Sudyanti and Rao, *Flexible Mixture Modeling on Constrained Spaces*, arXiv:1809.09238.

    Teh, Jordan, Beal and Blei, *Hierarchical Dirichlet Processes*, Journal of the American Statistical
    Association 101 (2006), for groups.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.abs(np.random.default_rng(0).normal(size=500))
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0)).fit(x, draws=200, rng=0)
    >>> posterior.pdf([-1, 1]).round(1)
    array([0. , 0.5])
    """

    family: ComponentFamily
    constraint: Constraint | None
    weights: Weights
    truncate: str
    # A model that was pickled by an earlier release may lack these.
    background: Parameter = 0.0
    group_concentration: Parameter = None
    _posterior = MixturePosterior

    def __init__(
        self,
        family: ComponentFamily,
        constraint: Constraint | None = None,
        weights: Weights = _DEFAULT_WEIGHTS,
        truncate: str = "mixture",
        background: Parameter = 0.0,
        group_concentration: Parameter = None,
    ) -> None:
        weights = _DEFAULT_WEIGHTS if weights is None else weights
        if not isinstance(weights, Weights):
            raise InputError(
                f"weights must be DirichletProcess(...), PitmanYor(...) or Dirichlet(...), not {weights!r}"
            )
        self._describe(
            family=check_is_family(family),
            constraint=None if constraint is None else check_is_constraint("constraint", constraint),
            weights=weights,
            truncate=choice("truncate", truncate, ("mixture", "components")),
            background=None if background is None else _share(background),
            group_concentration=positive("group_concentration", group_concentration),
        )
        if has_background(self):
            check_region(self.constraint)

    def fit(
        self,
        X: ArrayLike | Observations,
        *,
        groups: Any = None,
        covariates: Any = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        sampler: str = "auto",
        threshold: float | str = "auto",
        n_rejected: int | None = None,
        outside: str = "raise",
        rng: Any = None,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool | str = "auto",
        split_merge: bool = True,
        overrelax: bool = True,
        shard_size: int | None = None,
        max_proposals: int | None = None,
    ) -> MixturePosterior:
        """Sample the posterior.

        Parameters
        ----------
        X : (n,) or (n, dim) numbers, or Observations
            An array, a memory map, a list, a pandas, polars or Dask collection, or shapely points. Rows that are
            censored, noisy, binned, missing or counted come as ``Observations`` or scipy's ``CensoredData``.
        groups : one label for each row, or the name of a column of X, optional
            Text, numbers or categories. The groups share the components, and each has weights of its own.
        covariates : a table, a dict of columns or an array, optional
            For ``Regression``, or a family that names an exposure or its trials. Text and categories are coded against
            their first level, and a constant column is left out.
        draws, warmup, thin : int, optional
            A chain makes warmup + draws * thin sweeps and keeps ``draws`` of them. The defaults follow
            from the size of the data. If you give none of the three, diagnostics decide when warm-up and
            sampling end (but not with ``truncate="components"``). ``posterior.settings`` shows the result.
        chains : int
        sampler : "auto", "stick-breaking" or "crp"
            Blocked Gibbs, or the collapsed Chinese restaurant.
        threshold : number or "auto"
            The most rejections imputed for each observation: 0 ignores the constraint while fitting, and
            inf is exact. "auto" is inf under ``Dirichlet`` and for windows in one dimension. Otherwise it
            starts as high as is cheap or as a known soft selection needs, and doubles in warm-up, up to a limit,
            while it holds back the components that have rows. ``posterior.settings`` shows where it ended.
        n_rejected : int, optional
            The number of rejected events, where it was recorded. It needs ``truncate="mixture"``, and
            all of them are imputed, whatever the threshold.
        outside : "raise" or "drop"
            What to do with rows that the constraint excludes.
        rng : int or numpy Generator, optional
            The same value gives the same draws, whatever ``n_jobs`` and ``executor`` are.
        n_jobs : int, optional
            The number of threads. By default one for each core, or one for a family in NumPy that is not sharded.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Where the chains, or the shards of a Dask collection, are to run.
        progress : bool or "auto"
            "auto" shows a bar in a terminal or a notebook.
        split_merge : bool
            Whether to try split-merge moves, where the family has a marginal likelihood.
        overrelax : bool
            Whether blocked Gibbs over-relaxes its steps. Neither kind of move changes the posterior.
        shard_size : int, optional
            The rows in a shard. By default only large data are sharded.
        max_proposals : int, optional
            The most proposals in one sweep of a shard before ``RunawayError``.

        Returns
        -------
        MixturePosterior

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.n_chains, posterior.n_draws
        (4, 200)
        """
        domain, n_threads = Domain(self.family, self.constraint), thread_count(n_jobs)
        data = read_data(
            X, domain, mixture=True, outside=outside, groups=groups, covariates=covariates, shard_size=shard_size,
            n_threads=n_threads, executor=executor,
        )  # fmt: skip
        plan = plan_mixture(
            self, data, Lengths(draws, warmup, thin), chains=chains, sampler=sampler, threshold=threshold,
            n_rejected=n_rejected, max_proposals=max_proposals, split_merge=split_merge, overrelax=overrelax,
        )  # fmt: skip
        run = new_run(Layout(self, data, plan), chains, rng, n_jobs)
        return MixturePosterior._fit(run, plan.draws, executor, progress, decides=plan.max_sweeps > 0)

    def _problem(self, data: Dataset, settings: Settings) -> Layout:
        return Layout(self, data, MixturePlan.from_settings(settings))
