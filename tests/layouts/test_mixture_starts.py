import numpy as np
import pytest
from scipy import special, stats

import cmix

EVENTS = np.random.default_rng(0).normal(size=300)
KEPT = np.random.default_rng(1).random(300) < special.ndtr(2 * EVENTS)


@pytest.mark.parametrize(
    ("selection", "kept"),
    [
        (cmix.Threshold(upper=stats.norm(5, 2)), EVENTS < 1),
        (cmix.Threshold(upper=None), EVENTS.max() > EVENTS),
        (cmix.Probit(), KEPT),
        (cmix.Interval(upper=8), KEPT),
    ],
    ids=["threshold", "one rejection", "probit", "distant edge"],
)
def test_a_mixture_with_a_known_count_needs_no_lucky_start(selection, kept):
    model = cmix.Mixture(cmix.NormalInverseGamma(), selection)
    for seed in range(6):
        posterior = model.fit(EVENTS[kept], n_rejected=(~kept).sum(), draws=10, warmup=30, thin=1, chains=1, rng=seed)
        # Five sds of a binomial share.
        assert posterior.draws["mass"].mean() == pytest.approx(kept.mean(), abs=0.15)
