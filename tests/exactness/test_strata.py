"""The rejections of improbable windows, from a fixed mixture, against their closed form."""

import numpy as np
import pytest
from scipy import stats

import cmix

pytestmark = pytest.mark.filterwarnings("ignore")


def check_rejections(opens, width, means, sds, weights, n_sweeps=200):
    """Each component's count in each third of the windows, and the sum of its values."""
    means, sds, weights, closes = np.array(means), np.array(sds), np.array(weights), opens + width
    rows = cmix.Observations(opens + width / 4, window=(opens, closes))
    model = cmix.Mixture(cmix.NormalInverseGamma(0, 1, 2, 2), weights=cmix.Dirichlet(2))
    # A finite threshold leaves out the collapsed moves, so the rejections come from the parameters that are set.
    run = model.fit(rows, threshold=1e12, chains=1, warmup=0, draws=1, thin=1, rng=0)._run
    standard = run.problem.family().unpack(np.array([0.0, 1]))
    theta = np.column_stack([means - standard["mean"], sds]) / standard["sd"]
    state = run.traces[0].state | {"theta": theta.ravel(), "weight": np.append(weights, 0)}

    counts, sums = np.zeros((n_sweeps, 2, len(opens))), np.zeros((n_sweeps, 2))
    for key in range(n_sweeps):
        chain = run.problem.build(key)
        chain.set_state(state)
        chain.advance(chain.n_sweeps + 1, 60)
        after = chain.get_state()
        window, slot, count = after["blocks"][0]["stratum_rejections"].T
        np.add.at(counts[key], (slot.astype(int), window.astype(int)), count)
        n_points, total, _ = after["rejected"].reshape(2, 3).T
        sums[key] = standard["mean"] * n_points + standard["sd"] * total

    laws = stats.norm(means[:, None], sds[:, None])
    inside = laws.cdf(closes) - laws.cdf(opens)
    proposals = weights[:, None] / (weights @ inside)
    sum_inside = means[:, None] * inside + sds[:, None] ** 2 * (laws.pdf(opens) - laws.pdf(closes))
    thirds = np.repeat(np.eye(3), len(opens) // 3, axis=0)
    for found, expected in [
        (counts @ thirds, proposals * (1 - inside) @ thirds),
        (sums, (proposals * (means[:, None] - sum_inside)).sum(axis=1)),
    ]:
        z = (found.mean(axis=0) - expected) / stats.sem(found)
        assert np.abs(z).max() < 4.5, z.round(1)


def test_each_component_has_its_share_of_each_windows_rejections():
    """The second component is slight, so its rejections are few and are proposed one by one. Many land in a window."""
    check_rejections(np.linspace(2.2, 3.2, 300), 0.8, means=[0, 3.0], sds=[1, 0.5], weights=[0.996, 0.004])


def test_each_tail_has_its_rejections_where_a_window_seldom_has_any():
    """The second component makes about one proposal for each window, and few of those fall below it."""
    check_rejections(np.linspace(2, 2.6, 300), 3, means=[-3, 3], sds=[1, 0.6], weights=[0.97, 0.03])
