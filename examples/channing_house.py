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

survivors, ages = posterior.within(cmix.Interval(lower=START)), [75, 80, 85, 90, 95]
bands = np.quantile(survivors.sf_draws(ages), [0.025, 0.975], axis=(0, 1))
for age, chance, hazard, (lower, upper) in zip(ages, survivors.sf(ages), survivors.hazard(ages), bands.T, strict=True):
    print(f"survival from {START} to {age}: {chance:.2f} ({lower:.2f} to {upper:.2f}); hazard {hazard:.3f} a year")

# Few were followed beyond 95, so the years that are left are counted up to that age.
years = survivors.expect_draws(lambda age: np.minimum(age, 95) - START)
lower, upper = np.quantile(years, [0.025, 0.975])
print(f"years lived between {START} and 95: {years.mean():.1f} ({lower:.1f} to {upper:.1f})")

figure, (first, second) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(first).set_xlabel("age at death")
cmix.plot.survival(survivors, second).set(xlabel="age", ylabel=f"survival of those who reached {START}")
session.save(figure, "channing_house")
