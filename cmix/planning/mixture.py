"""The plan of a mixture: its layout, sampler, threshold and lengths."""

import numpy as np

from cmix.constraints.base import unknown_names
from cmix.data.dataset import Dataset
from cmix.description import choice, number, whole_number
from cmix.errors import IdentifiabilityWarning, InputError, warn
from cmix.families._family import Family
from cmix.families.base import bind_family
from cmix.planning.arguments import Lengths, check_names, rejection_limits
from cmix.planning.incomplete import COUNTED_ROW, Windows, Work, check_cells, check_mixture, windows_of, work_of
from cmix.planning.lengths import first_schedule, full_schedule, sparseness
from cmix.planning.models import MixtureLike, has_background
from cmix.planning.plans import LayoutName, MixturePlan, SamplerName
from cmix.resources import check_memory
from cmix.weights import Dirichlet


def plan_mixture(
    model: MixtureLike,
    data: Dataset,
    lengths: Lengths,
    *,
    chains: int,
    sampler: str,
    threshold: float | str,
    n_rejected: int | None,
    max_proposals: int | None,
    split_merge: bool,
    overrelax: bool,
) -> MixturePlan:
    """Resolve the arguments of ``Mixture.fit``, and refuse what cannot work."""
    choice("sampler", sampler, ("auto", "stick-breaking", "crp"))
    n, family, windows = (
        data.summary.n,
        bind_family(model.family, data.summary),
        windows_of(data.cells, model.constraint),
    )
    cap = _threshold(model, threshold, n_rejected, windows)
    if data.cells is not None:
        check_cells(data.cells, family, repr(model.family), model.constraint, n_rejected is not None)
        check_mixture(model, data.cells, sampler)
    check_names(family, model.constraint)
    _check_own_names(model, family)
    layout = _layout(model, data, family, sampler)
    chosen = _sampler(model, sampler, family, layout, n)
    work = _work(model, data, layout)
    full = full_schedule(n, work.rows, family, layout, chosen)
    # Where each component is truncated, comparing chains would need every component's mass.
    decides = set(lengths) == {None} and model.truncate == "mixture"
    draws, warmup, thin = lengths.resolve(first_schedule(full, work.rows, family, layout) if decides else full)
    longest = full.sweeps + full.draws * full.thin * ("shards" not in layout and sparseness(family) == 1)
    rises = isinstance(threshold, str) and cap == 1 and (model.constraint is not None or windows.differ)
    count, most_proposals = rejection_limits(n, n_rejected, max_proposals)
    plan = MixturePlan(
        warmup=warmup,
        thin=thin,
        draws=draws,
        max_draws=full.draws if decides else draws,
        max_sweeps=longest if decides else 0,
        n_rejected=count,
        max_proposals=most_proposals,
        sampler=chosen,
        layout=layout,
        threshold=cap,
        max_threshold=_max_threshold(n, family, windows) if rises else None,
        overrelax=bool(overrelax),
        split_merge=_split_merge_rate(model, family) if split_merge and family.conjugate and work.holds_points else 0.0,
    )
    _check_affordable(model, plan, family, n, whole_number("chains", chains, 1))
    if unknown_names(model.constraint) and n_rejected is None:
        warn(
            "a flexible latent density can imitate any selection, so these data cannot identify "
            f"{', '.join(unknown_names(model.constraint))} and the result rests on the priors. Pass n_rejected=, "
            "measure the selection on a calibration sample (SelectionModel's calibration=), or make it known",
            IdentifiabilityWarning,
        )
    return plan


def _work(model: MixtureLike, data: Dataset, layout: LayoutName) -> Work:
    if data.cells is not None:
        return work_of(data.cells, model)
    return Work(COUNTED_ROW * len(np.unique(data.sample)) if layout == "grouped" else data.summary.n, True)


def _check_own_names(model: MixtureLike, family: Family) -> None:
    for name, used in [("background", has_background(model)), ("n_components", model.weights._learns_size)]:
        if used and name in [*family.shapes, *unknown_names(model.constraint)]:
            raise InputError(f"two quantities would both be named {name!r} in the draws: rename your own parameter")


def _check_affordable(model: MixtureLike, plan: MixturePlan, family: Family, n: int, chains: int) -> None:
    components = model.weights._typical_size or 12 + min(n, 40)
    check_memory(
        3 * chains * plan.max_draws * components * (family.n_parameters + 2),
        f"{plan.max_draws:,} draws a chain",
        "ask for fewer draws, with a larger thin",
    )
    if plan.layout == "rows":
        cure = "use sampler='stick-breaking' with a known selection, which is sharded"
        check_memory(n * family.n_statistics * (1 + chains), "this fit", cure)


def _threshold(model: MixtureLike, threshold: float | str, n_rejected: int | None, windows: Windows) -> float:
    if n_rejected is not None and model.constraint is None:
        raise InputError("n_rejected needs a constraint that did the rejecting: add one, or leave n_rejected out")
    if n_rejected is not None and model.truncate == "components":
        raise InputError("n_rejected counts the rejections of one population: use truncate='mixture' with it")
    if n_rejected is not None and has_background(model):
        raise InputError(
            "n_rejected counts the rejections of one population, and a background is a second: leave one out"
        )
    if isinstance(threshold, str):
        choice("threshold, if it is not a number,", threshold, ("auto",))
        exact = (
            isinstance(model.weights, Dirichlet) or n_rejected is not None or (windows.differ and windows.invertible)
        )
        return np.inf if exact else 1.0
    if (threshold := number("threshold", threshold, infinite=True)) < 0:
        raise InputError(f"threshold must be from 0 to inf, not {threshold}")
    if threshold == 0 and (unknown_names(model.constraint) or n_rejected is not None):
        raise InputError("threshold=0 ignores the selection, so it cannot learn it or use n_rejected: raise it")
    return np.inf if n_rejected is not None else threshold


def _check_shardable(model: MixtureLike, sampler: str) -> None:
    if sampler == "crp":
        raise InputError("the CRP seats one row at a time, so it cannot be sharded: use sampler='stick-breaking'")
    if unknown_names(model.constraint):
        raise InputError(
            "an unknown selection needs every row at once, so it cannot be sharded: give the selection's "
            "parameters as numbers, or fit a NumPy array without shard_size"
        )


def _layout(model: MixtureLike, data: Dataset, family: Family, sampler: str) -> LayoutName:
    if data.split_by_user:
        _check_shardable(model, sampler)
        return "shards" if data.cells is None else "incomplete shards"
    if data.cells is not None:
        return "incomplete" if data.shard_size is None or unknown_names(model.constraint) else "incomplete shards"
    if sampler == "crp" or unknown_names(model.constraint):
        return "rows"
    # A number of components mixes by split-merge moves, which only this layout has.
    if model.weights._learns_size and data.summary.n * family.n_statistics <= 10_000_000:
        return "rows"
    groups = family.discrete and family.dim == 1 and not has_background(model)
    if groups and (model.truncate == "mixture" or model.constraint is None):
        limit = min(data.summary.n // 8, 4000)
        if len(np.unique(data.sample)) <= limit and len(np.unique(data.rows.load())) <= limit:
            return "grouped"
    return "rows" if data.shard_size is None else "shards"


def _sampler(model: MixtureLike, sampler: str, family: Family, layout: LayoutName, n: int) -> SamplerName:
    capped = getattr(model.weights, "max_components", None) is not None
    if sampler == "crp" and capped:
        raise InputError("the CRP has no cap on clusters: drop max_components, or use sampler='stick-breaking'")
    if sampler == "crp" and not family.conjugate:
        raise InputError(
            f"the CRP needs a conjugate family with a marginal likelihood (log_marginal), and {model.family!r} "
            "has none: use sampler='stick-breaking'"
        )
    if sampler != "auto":
        return "crp" if sampler == "crp" else "stick-breaking"
    # Blocked Gibbs wins unless there are more empty components to draw than rows to label.
    weight_prior = model.weights._kernel()
    possible = layout == "rows" and family.conjugate and family.compiled and not weight_prior.n_fixed
    return "crp" if possible and n <= weight_prior.concentration else "stick-breaking"


def _max_threshold(n: int, family: Family, windows: Windows) -> float:
    """A component on a corner of a box has 2^-d of its mass inside. A higher cap only lets components run away.

    A row's own window may hold far less than that of the right mixture.
    """
    if windows.differ:
        return float(np.clip(10_000_000 // (n * family.n_statistics), 4, 128))
    return float(min(2**family.dim, max(2_000_000 // (n * family.n_statistics), 4)))


def _split_merge_rate(model: MixtureLike, family: Family) -> float:
    """Attempts in a sweep. In few dimensions the label step opens and closes clusters well enough itself."""
    if model.weights._learns_size:
        # Here it does not: with many rows, a draw seldom has an empty component.
        return 1.0 if family.compiled else 0.25
    return float(np.clip(family.dim / 8, 0.25, 1)) if family.compiled else 0.05
