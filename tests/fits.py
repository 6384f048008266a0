"""One quick fit of every kind, for the tests of what all posteriors share."""

import numpy as np
from helpers import L_SHAPE, QUICK, l_points, line_points
from scipy import stats

import cmix

PLANE, REGION = l_points(100), cmix.Polygon(L_SHAPE)
COUNTS = np.repeat([1, 2, 3, 9], [150, 90, 40, 20])
PROBIT = cmix.Probit(stats.norm(), stats.halfnorm())
FITS = {
    "mixture": (cmix.Mixture(cmix.GaussianNIW(), REGION), [PLANE], {}),
    "components": (
        cmix.Mixture(cmix.GaussianNIW(), REGION & ~cmix.Ball([3, 3], 1), cmix.DirichletProcess(None, 8), "components"),
        [PLANE],
        {},
    ),
    "crp": (cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, 2), cmix.PitmanYor()), [PLANE], {"sampler": "crp"}),
    "counts": (cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(lower=1), cmix.Dirichlet(2)), [COUNTS], {}),
    "shards": (cmix.Mixture(cmix.GaussianNIW(), REGION), [PLANE], {"shard_size": 30}),
    "component shards": (cmix.Mixture(cmix.GaussianNIW(), REGION, truncate="components"), [PLANE], {"shard_size": 30}),
    "selected mixture": (cmix.Mixture(cmix.Normal(), PROBIT), [PLANE[:, 0]], {"n_rejected": 40}),
    "selection": (
        cmix.SelectionModel(cmix.Normal(), PROBIT),
        [PLANE[:, 0]],
        {"calibration": (PLANE[:, 1], stats.norm(1, 1))},
    ),
    "augmentation": (
        cmix.SelectionModel(cmix.GaussianNIW(), cmix.Threshold(None, 9, [1, 1])),
        [PLANE],
        {"method": "augmentation"},
    ),
    "outliers": (cmix.OutlierModel(), line_points(), {}),
}


def fit(name, **options):
    model, data, own = FITS[name]
    return model.fit(*data, **QUICK | own | options)
