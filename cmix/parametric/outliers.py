"""Building the chains of an outlier model."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

from cmix.callbacks import call, function_name
from cmix.data.measurements import Measurements
from cmix.description import Array, Parameter, is_prior
from cmix.errors import ExtensionError
from cmix.kernels.parametric.samplers import OutlierChain
from cmix.numerics.priors import Scalars
from cmix.parametric.tuning import TunedChain
from cmix.planning.models import OutlierLike
from cmix.planning.plans import OutlierPlan
from cmix.planning.problem import PlannedProblem

BACKGROUND = ("inlier_fraction", "background_mean", "background_log_variance")


class OutlierProblem(PlannedProblem[OutlierLike, Measurements, OutlierPlan]):
    @property
    def has_scatter(self) -> bool:
        """A scatter of 0 has no column in the draws, which leaves its name free for a curve's own parameter."""
        return bool(self.model.scatter != 0)

    @property
    def n_curve(self) -> int:
        """The number of the curve's parameters."""
        return len(self.priors) - len(BACKGROUND) - self.has_scatter

    @cached_property
    def _usual_x(self) -> Array:
        """A wild x would narrow the prior on the slope. A wild y only widens priors, and the background needs it."""
        # A file without the setting was fitted with every x, and must keep the priors that it had.
        x, fence = self.data.x, self.plan.x_fence
        if fence is None:
            return x
        distinct = np.unique(x)
        return x[np.abs(x - np.median(distinct)) <= fence * stats.median_abs_deviation(distinct)]

    @cached_property
    def origin(self) -> float:
        """A line's default prior is on its height at the mean of x, so that it holds wherever x lies."""
        centred = self.model.curve is None and (self.model.priors or {}).get("intercept") is None
        return float(self._usual_x.mean()) if centred else 0.0

    @cached_property
    def priors(self) -> dict[str, Parameter]:
        """The curve's parameters, then the background's, then the scatter if there is one."""
        model, y = self.model, self.data.y
        spread = np.hypot(y.std(), np.median(self.data.yerr))
        defaults = {
            # With an unknown scatter, only their numbers tell a level curve's inliers from the background.
            "inlier_fraction": stats.beta(2 if isinstance(model.scatter, float) else 5, 1),
            "background_mean": stats.norm(y.mean(), 2 * spread),
            "background_log_variance": stats.norm(2 * np.log(spread), 2),
            "scatter": stats.halfnorm(scale=spread),
        }
        given = dict(model.priors or {})
        if model.curve is None:
            x = self._usual_x
            defaults |= {
                "slope": stats.norm(0, 3 * spread / (x.std() or abs(x[0]) or 1)),
                "intercept": stats.norm(y.mean(), 3 * spread),
            }
            given = {name: given.get(name) for name in ("slope", "intercept")}
        given |= {name: getattr(model, name) for name in BACKGROUND}
        if self.has_scatter:
            given["scatter"] = model.scatter
        return {name: defaults[name] if value is None else value for name, value in given.items()}

    def curve(self, x: Array, values: Array) -> Array:
        """The curve at x, for one set of its parameters as the chain holds them."""
        if self.model.curve is None:
            return np.asarray(values[0] * (x - self.origin) + values[1])
        name, named = (
            f"the curve {function_name(self.model.curve)}",
            dict(zip(self.priors, values.tolist(), strict=False)),
        )
        with np.errstate(all="ignore"):
            result = np.asarray(call(name, self.model.curve, x, **named))
        if result.dtype.kind not in "biuf" or result.shape not in ((len(x),), (len(x), 1), ()):
            raise ExtensionError(f"{name} must return {len(x)} real numbers, one for each x, not shape {result.shape}")
        if np.isnan(result).any():
            raise ExtensionError(f"{name} returned NaN at {named}: keep its priors to where it is defined")
        return np.asarray(np.minimum(np.maximum(result.ravel(), np.full(len(x), -1e140)), 1e140))

    def build(self, key: int) -> TunedChain[OutlierChain]:
        data, plan, builtin = self.data, self.plan, self.model.curve is None
        curve = None if builtin else lambda values: self.curve(data.x, values)
        scalars, x = Scalars(self.priors.values()), data.x - self.origin
        chain = OutlierChain(key, plan.warmup, plan.thin, scalars, curve, x, data.y, data.yerr, self.has_scatter)
        return TunedChain(chain, max_steps=40 if builtin else 12)

    def start(self, chain: TunedChain[OutlierChain], key: int) -> None:
        if chain.kernel.n_free:
            rng = np.random.default_rng(key)
            guesses = [self._with_scatter(guess) for guess in self._guesses(rng)]
            chain.start_from_prior(rng, np.array([chain.kernel.to_free(guess) for guess in guesses]))

    def _with_scatter(self, guess: Array) -> Array:
        """The guess with an unknown scatter to suit its residuals, which may be far less than the prior's median."""
        if not (self.has_scatter and is_prior(prior := self.priors["scatter"])):
            return guess
        size = np.median(np.abs(self.data.y - self.curve(self.data.x, guess[: self.n_curve])))
        lower, upper = prior.support()
        return np.append(guess[:-1], size) if lower < size < upper else guess

    def _guesses(self, rng: np.random.Generator) -> list[Array]:
        """Robust fits of the curve. With small error bars its mode is too narrow for tempering to find."""
        data, priors = self.data, list(self.priors.values())
        typical, m = Scalars(priors).typical(), self.n_curve
        free = [j for j in range(m) if is_prior(priors[j])]

        def with_curve(values: Any) -> Array:
            guess = typical.copy()
            guess[free] = values
            return guess

        def residuals(values: Array) -> Array:
            return np.asarray(np.clip((data.y - self.curve(data.x, with_curve(values)[:m])) / data.yerr, -1e50, 1e50))

        if self.model.curve is None and len(free) == 2:
            i, j = rng.integers(len(data.y), size=(2, 200))
            i, j = i[data.x[i] != data.x[j]], j[data.x[i] != data.x[j]]
            slope = (data.y[i] - data.y[j]) / (data.x[i] - data.x[j])
            return [with_curve(pair) for pair in zip(slope, data.y[i] - slope * (data.x[i] - self.origin), strict=True)]
        if not free:
            return []
        starts = np.column_stack([priors[j].ppf(rng.uniform(0.01, 0.99, 200)) for j in free])
        bounds, scale = np.transpose([priors[j].ppf([1e-12, 1 - 1e-12]) for j in free]), starts.std(axis=0)
        guesses = []
        for values in starts[np.argsort([np.abs(residuals(start)).sum() for start in starts])[:3]]:
            for loss in ("soft_l1", "cauchy"):
                with np.errstate(all="ignore"):
                    values = optimize.least_squares(
                        residuals, values, bounds=bounds, x_scale=scale, loss=loss, max_nfev=60
                    ).x
            guesses.append(with_curve(values))
        return guesses
