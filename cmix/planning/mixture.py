"""The plan of a mixture: its layout, sampler, threshold and lengths."""

import numpy as np

from cmix.constraints.base import unknown_names
from cmix.data.dataset import Dataset
from cmix.data.domain import Domain
from cmix.data.grids import unround
from cmix.description import choice, whole_number
from cmix.errors import ConvergenceWarning, IdentifiabilityWarning, InputError, warn
from cmix.families._family import Family
from cmix.families.base import bind_family
from cmix.kernels.mixture.samplers import MOST_BUNDLED
from cmix.planning.arguments import Lengths, check_names, rejection_limits
from cmix.planning.collapsing import LEAST_STEP, collapses, imputes_exactly
from cmix.planning.incomplete import (
    BIN,
    COUNTED_ROW,
    Work,
    cells_as_counted,
    counts_intervals,
    has_bins,
    windows_of,
    with_intervals_counted,
    work_of,
)
from cmix.planning.lengths import first_schedule, full_schedule, sparseness, with_collapsed_moves
from cmix.planning.models import MixtureLike, counts_copies, has_background
from cmix.planning.plans import LayoutName, MixturePlan, SamplerName, is_sharded
from cmix.planning.refusals import check_mixture
from cmix.planning.threshold import first_cap
from cmix.resources import check_memory

#: A number of components is learned in memory from rows with up to so many statistics in all.
_MOST_HELD = 10_000_000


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
    n, family = data.summary.n, bind_family(model.family, data.summary)
    windows = windows_of(data.cells, model.constraint)
    binned = data.groups is None and has_bins(data, model, sampler)
    could_collapse = collapses(model, family, windows, binned, exact=True)
    cap = first_cap(model, data, family, threshold, n_rejected is not None, binned and could_collapse)
    check_mixture(model, data, family, sampler, cap.threshold, n_rejected is not None)
    check_names(family, model.constraint)
    _check_own_names(model, data, family)
    layout = _layout(model, data, family, sampler)
    chosen = _sampler(model, sampler, family, layout, data)
    work = _work(model, data, layout, chosen)
    full = full_schedule(n, work.rows, family, layout, chosen)
    count, most_proposals = rejection_limits(n, n_rejected, max_proposals)
    exact = imputes_exactly(cap.threshold, count)
    if layout == "incomplete" and data.groups is None and collapses(model, family, windows, binned, exact):
        full, work = with_collapsed_moves(full), work._replace(rows=work.rows + LEAST_STEP * BIN)
    # Where each component is truncated, comparing chains would need every component's mass.
    decides = all(given is None for given in lengths) and model.truncate == "mixture"
    draws, warmup, thin = lengths.resolve(first_schedule(full, work.rows, family, layout) if decides else full)
    longest = full.sweeps
    if not is_sharded(layout) and sparseness(family) == 1:
        longest += full.draws * full.thin
    splits = split_merge and family.conjugate and data.groups is None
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
        counts_intervals=counts_intervals(data, model, chosen) or None,
        threshold=cap.threshold,
        max_threshold=cap.most,
        overrelax=bool(overrelax),
        split_merge=_attempts(model, family, layout, work) if splits else 0.0,
    )
    _check_affordable(model, plan, family, data, whole_number("chains", chains, 1))
    if unknown_names(model.constraint) and n_rejected is None:
        warn(
            "a flexible latent density can imitate any selection, so these data cannot identify "
            f"{', '.join(unknown_names(model.constraint))} and the result rests on the priors. Pass n_rejected=, "
            "measure the selection on a calibration sample (SelectionModel's calibration=), or make it known",
            IdentifiabilityWarning,
        )
    return plan


def _work(model: MixtureLike, data: Dataset, layout: LayoutName, sampler: SamplerName) -> Work:
    if data.summary.grids:
        points = data.sample if data.cells is None else data.points()
        cells, _ = unround(data.cells, points, data.summary.grids, Domain(model.family, model.constraint), 0)
        if counts_intervals(data, model, sampler):
            cells = with_intervals_counted(cells)
        work, share = work_of(cells, model, sampler), cells.counts.sum() / data.summary.n
        return Work(int(work.rows / share), work.unheld / share)
    if data.cells is not None:
        return work_of(cells_as_counted(data, model, sampler), model, sampler)
    if layout == "grouped":
        return Work(COUNTED_ROW * len(np.unique(data.sample)), data.summary.n)
    return Work(data.summary.n, 0)


def _check_own_names(model: MixtureLike, data: Dataset, family: Family) -> None:
    optional = {"background": has_background(model), "n_components": model.weights._learns_size}
    optional |= dict.fromkeys(["group_weight", "group_concentration"], data.groups is not None)
    for name, used in optional.items():
        if used and name in [*family.shapes, *unknown_names(model.constraint)]:
            raise InputError(f"two quantities would both be named {name!r} in the draws: rename your own parameter")


def _check_affordable(model: MixtureLike, plan: MixturePlan, family: Family, data: Dataset, chains: int) -> None:
    n, n_groups = data.summary.n, 0 if data.groups is None else len(data.groups.labels)
    components = model.weights._typical_size or 12 + min(n, 40)
    check_memory(
        3 * chains * plan.max_draws * components * (family.n_parameters + 2 + n_groups),
        f"{plan.max_draws:,} draws a chain",
        "ask for fewer draws, with a larger thin",
    )
    if plan.layout == "rows":
        cure = "use sampler='stick-breaking' with a known selection, which is sharded"
        check_memory(n * family.n_statistics * (1 + chains), "this fit", cure)


def _layout(model: MixtureLike, data: Dataset, family: Family, sampler: str) -> LayoutName:
    whole: LayoutName = "rows" if data.is_plain else "incomplete"
    in_shards: LayoutName = "shards" if data.is_plain else "incomplete shards"
    if data.split_by_user:
        return in_shards
    # A number of components mixes by split-merge moves, which like the others here need a lone block.
    splits = (
        model.weights._learns_size and data.groups is None and data.rows.shape[0] * family.n_statistics <= _MOST_HELD
    )
    if splits or sampler == "crp" or unknown_names(model.constraint):
        return whole
    if data.cells is None and family.discrete and family.dim == 1 and counts_copies(model, sampler):
        limit = min(data.summary.n // 8, 4000)
        if len(np.unique(data.sample)) <= limit and len(np.unique(data.rows.load())) <= limit:
            return "grouped"
    return whole if data.shard_size is None else in_shards


def _sampler(model: MixtureLike, sampler: str, family: Family, layout: LayoutName, data: Dataset) -> SamplerName:
    if sampler != "auto":
        return "crp" if sampler == "crp" else "stick-breaking"
    # Blocked Gibbs wins unless there are more empty components to draw than rows to label.
    weight_prior = model.weights._kernel()
    possible = (
        layout == "rows" and data.groups is None and family.conjugate and family.compiled and not weight_prior.n_fixed
    )
    return "crp" if possible and data.summary.n <= weight_prior.concentration else "stick-breaking"


def split_merge_rate(family: Family) -> float:
    """Attempts in a sweep. In few dimensions the label step opens and closes clusters well enough itself."""
    return float(np.clip(family.dim / 8, 0.25, 1)) if family.compiled else 0.05


def _attempts(model: MixtureLike, family: Family, layout: LayoutName, work: Work) -> float:
    if not model.weights._learns_size:
        return 0.0 if is_sharded(layout) or work.unheld else split_merge_rate(family)
    # With many rows, a draw of finitely many components seldom has an empty one for the label step to open.
    if is_sharded(layout) or work.unheld > MOST_BUNDLED:
        warn(
            "the number of components moves by splits and merges, which need every copy at once, and these rows are "
            "in shards or have too many. draws['n_components'] may stay near its start: fit a random part of the "
            "copies in memory to learn it, or pass split_merge=False to accept that",
            ConvergenceWarning,
        )
        return 0.0
    return 1.0 if family.compiled else 0.25
