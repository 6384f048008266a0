"""Survival with myeloma by the year of entry, with delayed entry. Data: Kyle (1997), through R's survival."""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
patients = session.table("myeloma")
# Those who were referred after their diagnosis had to live until then to be seen at all.
years, referred = patients["days"] / 365.25, patients["entry"] / 365.25
rows = cmix.Observations.censored(years, right=patients["censored"] == 1, window=(referred, np.inf))
model = cmix.Mixture(cmix.Transformed(cmix.Regression(), "log"))
posterior = model.fit(rows, covariates={"year": 1980 + 10 * patients["decade"]}, **session.lengths(thin=6))
print(posterior.summary())
lower, upper = np.quantile(np.exp(10 * posterior.draws["slopes"]), [0.025, 0.975])
print(f"each decade multiplied survival by {lower:.2f} to {upper:.2f}")

figure, (first, second) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(first).set_ylabel("years from diagnosis")
times = np.linspace(0, 12, 60)
for year in (1960, 1990):
    curves = posterior.given({"year": year}).sf_draws(times)
    second.fill_between(times, *np.quantile(curves, [0.025, 0.975], axis=(0, 1)), alpha=0.25)
    second.plot(times, curves.mean(axis=(0, 1)), label=str(year))
second.set(xlabel="years from diagnosis", ylabel="survival", ylim=(0, 1))
second.legend()
session.save(figure, "myeloma")
