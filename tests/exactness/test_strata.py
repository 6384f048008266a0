"""The rejections of improbable windows, from a fixed mixture, against their closed form."""

import numpy as np
import pytest
from scipy import stats

import cmix

#: The second component is slight, so its rejections are few and are proposed one by one. Many land in a window.
MEANS, SDS, WEIGHTS = np.array([0, 3.0]), np.array([1, 0.5]), np.array([0.996, 0.004])


@pytest.mark.filterwarnings("ignore")
def test_each_component_has_its_share_of_each_windows_rejections():
    opens = np.linspace(2.2, 3.2, 300)
    closes, n_sweeps = opens + 0.8, 200
    rows = cmix.Observations(opens + 0.2, window=(opens, closes))
    model = cmix.Mixture(cmix.NormalInverseGamma(0, 1, 2, 2), weights=cmix.Dirichlet(2))
    # A finite threshold leaves out the collapsed moves, so the rejections come from the parameters that are set.
    run = model.fit(rows, threshold=1e12, chains=1, warmup=0, draws=1, thin=1, rng=0)._run
    standard = run.problem.family().unpack(np.array([0.0, 1]))
    theta = np.column_stack([MEANS - standard["mean"], SDS]) / standard["sd"]
    state = run.traces[0].state | {"theta": theta.ravel(), "weight": np.append(WEIGHTS, 0)}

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

    laws = stats.norm(MEANS[:, None], SDS[:, None])
    inside = laws.cdf(closes) - laws.cdf(opens)
    proposals = WEIGHTS[:, None] / (WEIGHTS @ inside)
    sum_inside = MEANS[:, None] * inside + SDS[:, None] ** 2 * (laws.pdf(opens) - laws.pdf(closes))
    thirds = np.repeat(np.eye(3), 100, axis=0)
    for found, expected in [
        (counts @ thirds, proposals * (1 - inside) @ thirds),
        (sums, (proposals * (MEANS[:, None] - sum_inside)).sum(axis=1)),
    ]:
        z = (found.mean(axis=0) - expected) / stats.sem(found)
        assert np.abs(z).max() < 4.5, z.round(1)
