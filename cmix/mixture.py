"""Mixtures on a constrained space."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint, check_is_constraint, unknown_names
from cmix.data.tables import is_lazy
from cmix.description import Description, choice, number
from cmix.errors import IdentifiabilityWarning, InputError, warn
from cmix.families._family import Family
from cmix.families.base import ComponentFamily, bind_family, check_is_family
from cmix.fitting import check_names, lengths, rejection_settings, screen
from cmix.posterior.mixture import MixturePosterior
from cmix.resources import check_memory, thread_count
from cmix.sampling.cluster import find_client
from cmix.sampling.dataset import Dataset, read_dataset
from cmix.sampling.mixtures import MixtureProblem
from cmix.sampling.runs import new_run
from cmix.weights import DirichletProcess, Weights

_DEFAULT_WEIGHTS = DirichletProcess()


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
    """

    family: ComponentFamily
    constraint: Constraint | None
    weights: Weights
    truncate: str
    _problem, _posterior = MixtureProblem, MixturePosterior

    def __init__(
        self,
        family: ComponentFamily,
        constraint: Constraint | None = None,
        weights: Weights = _DEFAULT_WEIGHTS,
        truncate: str = "mixture",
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
        )

    def fit(
        self,
        X: ArrayLike,
        *,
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
        X : (n,) or (n, dim) numbers
            An array, a memory map, a list, a pandas, polars or Dask collection, or shapely points.
        draws, warmup, thin : int, optional
            A chain makes warmup + draws * thin sweeps and keeps ``draws`` of them. The defaults follow
            from the size of the data; ``posterior.settings`` shows them. If you give none of the three,
            chains that still disagree run on, to at most twice the draws (not in shards, above 12
            columns, or with ``truncate="components"``).
        chains : int
        sampler : "auto", "stick-breaking" or "crp"
            Blocked Gibbs, or the collapsed Chinese restaurant.
        threshold : number or "auto"
            The most rejections imputed for each observation: 0 ignores the constraint while fitting, and
            inf is exact. "auto" is inf under ``Dirichlet``. Otherwise it starts at 1, and doubles in warm-up
            while it binds; ``posterior.settings`` shows where it ended.
        n_rejected : int, optional
            The number of rejected events, where it was recorded. It needs ``truncate="mixture"``.
        outside : "raise" or "drop"
            What to do with rows that the constraint excludes.
        rng : int or numpy Generator, optional
            The same value gives the same draws, whatever ``n_jobs`` and ``executor`` are.
        n_jobs : int, optional
            The number of threads. By default, one for each core.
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
        """
        choice("sampler", sampler, ("auto", "stick-breaking", "crp"))
        automatic, threshold = isinstance(threshold, str), self._threshold(threshold, n_rejected)
        if shard_size is not None or is_lazy(X):
            self._check_shardable(sampler)
        client = find_client(executor, is_lazy(X))
        data = read_dataset(
            X, self.family, self.constraint, mixture=True, outside=outside, shard_size=shard_size,
            n_threads=thread_count(n_jobs), client=client,
        )  # fmt: skip
        n, family = data.summary.n, bind_family(self.family, data.summary)
        check_names(family, self.constraint)
        screen(data, self.family, self.constraint)
        layout = self._layout(data, family, sampler, shard_size is not None or is_lazy(X))
        sampler = self._sampler(sampler, family, layout, n)
        given = {"draws": draws, "warmup": warmup, "thin": thin}
        draws, settings = lengths(given, _default_lengths(n, family, layout, sampler))
        affordable = layout != "shards" and self.truncate == "mixture" and _sparseness(family) == 1
        most = 2 * draws if affordable and set(given.values()) == {None} else draws
        settings |= rejection_settings(n, n_rejected, max_proposals)
        settings |= {"sampler": sampler, "threshold": threshold, "layout": layout, "overrelax": bool(overrelax)}
        if automatic and threshold == 1 and self.constraint is not None:
            settings["max_threshold"] = _max_threshold(n, family)
        settings["split_merge"] = _split_merge_rate(family) if split_merge and family.conjugate else 0.0
        run = new_run(MixtureProblem(self, data, settings), chains, rng, n_jobs)

        components = self.weights._urn().n_fixed or 12 + min(n, 40)
        check_memory(
            3 * chains * most * components * (family.n_parameters + 2),
            f"{most:,} draws a chain",
            "ask for fewer draws, with a larger thin",
        )
        if layout == "rows":
            check_memory(
                n * family.n_statistics * (1 + chains),
                "this fit",
                "use sampler='stick-breaking' with a known selection, which is sharded",
            )
        if unknown_names(self.constraint) and n_rejected is None:
            warn(
                "a flexible latent density can imitate any selection, so these data cannot identify "
                f"{', '.join(unknown_names(self.constraint))} and the result rests on the priors. Pass n_rejected=, "
                "measure the selection on a calibration sample (SelectionModel's calibration=), or make it known",
                IdentifiabilityWarning,
            )
        return MixturePosterior._fit(run, draws, executor, progress, most)

    def _threshold(self, threshold: float | str, n_rejected: int | None) -> float:
        if n_rejected is not None and self.constraint is None:
            raise InputError("n_rejected needs a constraint that did the rejecting: add one, or leave n_rejected out")
        if n_rejected is not None and self.truncate == "components":
            raise InputError("n_rejected counts the rejections of one population: use truncate='mixture' with it")
        if isinstance(threshold, str):
            choice("threshold, if it is not a number,", threshold, ("auto",))
            return np.inf if self.weights._finite or n_rejected is not None else 1.0
        if (threshold := number("threshold", threshold, infinite=True)) < 0:
            raise InputError(f"threshold must be from 0 to inf, not {threshold}")
        if threshold == 0 and (unknown_names(self.constraint) or n_rejected is not None):
            raise InputError("threshold=0 ignores the selection, so it cannot learn it or use n_rejected: raise it")
        return np.inf if n_rejected is not None else threshold

    def _check_shardable(self, sampler: str) -> None:
        if sampler == "crp":
            raise InputError("the CRP seats one row at a time, so it cannot be sharded: use sampler='stick-breaking'")
        if unknown_names(self.constraint):
            raise InputError(
                "an unknown selection needs every row at once, so it cannot be sharded: give the selection's "
                "parameters as numbers, or fit a NumPy array without shard_size"
            )

    def _layout(self, data: Dataset, family: Family, sampler: str, must_shard: bool) -> str:
        if must_shard:
            return "shards"
        if sampler == "crp" or unknown_names(self.constraint):
            return "rows"
        if family.discrete and family.dim == 1 and (self.truncate == "mixture" or self.constraint is None):
            limit = min(data.summary.n // 8, 4000)
            if len(np.unique(data.sample)) <= limit and len(np.unique(data.X)) <= limit:
                return "grouped"
        return "rows" if data.shard_size is None else "shards"

    def _sampler(self, sampler: str, family: Family, layout: str, n: int) -> str:
        capped = getattr(self.weights, "max_components", None) is not None
        if sampler == "crp" and capped:
            raise InputError("the CRP has no cap on clusters: drop max_components, or use sampler='stick-breaking'")
        if sampler == "crp" and not family.conjugate:
            raise InputError(
                f"the CRP needs a conjugate family with a marginal likelihood (log_marginal), and {self.family!r} "
                "has none: use sampler='stick-breaking'"
            )
        if sampler != "auto":
            return sampler
        # Blocked Gibbs wins unless there are more empty components to draw than rows to label.
        urn = self.weights._urn()
        possible = layout == "rows" and family.conjugate and family.compiled and not urn.n_fixed
        return "crp" if possible and n <= urn.concentration else "stick-breaking"


def _max_threshold(n: int, family: Family) -> float:
    """A component on a corner of a box has 2^-d of its mass inside. A higher cap only lets components run away."""
    return float(min(2**family.dim, max(2_000_000 // (n * family.n_statistics), 4)))


def _split_merge_rate(family: Family) -> float:
    """Attempts in a sweep. In few dimensions the label step opens and closes clusters well enough itself."""
    return float(np.clip(family.dim / 8, 0.25, 1)) if family.compiled else 0.05


def _sparseness(family: Family) -> int:
    """In many dimensions each draw is large, so the same sweeps are kept as this many times fewer draws."""
    return int(np.clip(family.n_statistics // 50, 1, 5))


def _default_lengths(n: int, family: Family, layout: str, sampler: str) -> tuple[int, int, int]:
    """(draws, warmup, thin), from the size of the problem alone."""
    if layout == "grouped":
        return 1000, 4000, 16
    if layout == "shards":
        return int(np.clip(min(2e8 // n, 50_000 // family.n_statistics), 250, 1000)), 250, 1
    # More rows pin the components to their labels more tightly, and so need more sweeps, until those
    # grow too dear. A few hundred rows make sweeps so cheap that more are worth having.
    needed = round(max(min(n * family.dim / 1100, 16), min(8000 / n, 12), 4))
    affordable = (1.7e6 if family.compiled and sampler != "crp" else 1.25e5) / (n * family.n_statistics)
    sparser = _sparseness(family)
    return 1000 // sparser, 1000, sparser * int(max(min(needed, affordable), 1))
