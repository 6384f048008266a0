"""Lifetimes in a retirement centre, truncated at entry and censored at exit. Data: Hyde (1980), through R's boot."""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

#: So few had joined before this age that survival is only reported from it.
START = 68

session = Session(__doc__)
people = session.table("channing_house")
people = people[people["exit"] > people["entry"]]
joined, left, alive = people["entry"] / 12, people["exit"] / 12, people["censored"] == 1
rows = cmix.Observations.censored(left, right=alive, window=(joined, np.inf))
posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(lower=joined.min())).fit(rows, **session.lengths())
print(posterior.summary())

ages = np.arange(START, 101.5, 0.5)
survival = 1 - posterior.cdf_draws(ages).reshape(-1, len(ages))
survival /= survival[:, :1]
lower, upper = np.quantile(survival, [0.025, 0.975], axis=0)

# The product-limit estimate counts a person as at risk only between joining and leaving.
times, deaths = np.unique(left[~alive & (left > START)], return_counts=True)
at_risk = ((joined < times[:, None]) & (times[:, None] <= left)).sum(axis=1)
times, product_limit = np.append(START, times), np.append(1, np.cumprod(1 - deaths / at_risk))
for age in (75, 80, 85, 90, 95):
    i, step = np.searchsorted(ages, age), product_limit[times <= age][-1]
    fitted = f"{survival[:, i].mean():.2f} ({lower[i]:.2f} to {upper[i]:.2f})"
    print(f"survival from {START} to {age}: {fitted}; product-limit estimate {step:.2f}")

figure, (first, second) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(first).set_xlabel("age at death")
second.plot(ages, survival.mean(axis=0), label="posterior mean")
second.fill_between(ages, lower, upper, alpha=0.25, label="95% band")
second.step(times, product_limit, "k", where="post", linewidth=1, label="product-limit estimate")
second.set(xlabel="age", ylabel=f"survival of those who reached {START}", ylim=(0, 1.02))
second.legend(frameon=False)
session.save(figure, "channing_house")
