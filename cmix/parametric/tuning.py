"""Warm-up for the Metropolis chains: finding the posterior, and fitting a proposal to it."""

from typing import Generic, TypeVar

import numpy as np
from scipy import optimize

from cmix.description import Array, State
from cmix.errors import InputError
from cmix.kernels.parametric.samplers import MetropolisChain
from cmix.running.cancellation import checkpoint

#: The weights, centres and packed Cholesky factors of a mixture.
Proposal = tuple[Array, Array, Array]
Kernel = TypeVar("Kernel", bound=MetropolisChain)
_WINDOW_ENDS = (0.15, 0.45, 1.0)


class TunedChain(Generic[Kernel]):
    """A `MetropolisChain` whose proposal, and whose steps in a sweep, are refitted at set points of warm-up."""

    def __init__(self, chain: Kernel, proposes: bool = True, max_steps: int = 40) -> None:
        self.kernel, self.proposes, self.max_steps = chain, proposes and chain.n_free > 0, max_steps

    def collect(self) -> State:
        return self.kernel.collect()

    def get_state(self) -> State:
        return self.kernel.get_state()

    def set_state(self, state: State) -> None:
        self.kernel.set_state(state)

    def advance(self, until: int, seconds: float) -> None:
        chain = self.kernel
        ends = [end for share in _WINDOW_ENDS if (end := int(share * chain.warmup)) > max(chain.n_sweeps, 19)]
        chain.advance(min([until, *ends]), seconds)
        if chain.n_sweeps in ends:
            self._retune(chain.take_history())

    def _retune(self, history: Array) -> None:
        chain = self.kernel
        if history.size == 0 or len(history) < 10 or not history.std(axis=0).all():
            chain.steps = min(2 * chain.steps, self.max_steps) if history.size else 4
            return
        Z = (history - history.mean(axis=0)) / history.std(axis=0)
        features = np.column_stack([Z, np.abs(Z) - np.abs(Z).mean(axis=0)])
        correlation = ((features[1:] * features[:-1]).mean(axis=0) / (features.var(axis=0) + 1e-300)).max()
        # As many steps as bring the worst lag-one autocorrelation to about 0.2.
        factor = np.log(0.2) / np.log(np.clip(correlation, 0.04, 0.9))
        chain.steps = int(np.clip(np.ceil(chain.steps * factor - 0.2), 1, self.max_steps))
        if self.proposes:
            fitted = fit_proposal(history, np.random.default_rng([chain.key, chain.n_sweeps]))
            # The old parts stay, lightly weighted: they may cover a mode that this window missed.
            chain.set_proposal(
                *(_blend([fitted, chain.get_proposal()], [0.8, 0.2]) if len(chain.get_proposal()[0]) else fitted)
            )

    def start_from_prior(self, rng: np.random.Generator, guesses: Array | None = None) -> None:
        """Temper a population from the prior to the posterior. ``guesses`` seed a second population."""
        chain, d = self.kernel, self.kernel.n_free
        size = max(200, 12 * d)
        populations = [_temper(chain, size, rng)]
        if guesses is not None and len(guesses):
            scored = chain.population(len(guesses), 0, guesses)
            best = guesses[scored[:, d:].sum(axis=1).argmax()]
            grown = chain.population(size, 0, best + _jitter(chain, best) * rng.normal(size=(size, d)))
            if np.isfinite(grown).all():
                _evolve(chain, grown, 1.0, 20 * d + 40, rng)
                populations.append(grown)
        # Height times width approximates the mass of each population's mode.
        evidence = [
            rows[:, d:].sum(axis=1).mean() + np.log(np.diag(_factor(rows[:, :d]))).sum() for rows in populations
        ]
        chain.move_to(populations[int(np.argmax(evidence))][rng.integers(size), :d])
        if self.proposes:
            proposals = [fit_proposal(rows[:, :d], rng) for rows in populations]
            chain.set_proposal(*_blend(proposals, [1 / len(proposals)] * len(proposals)))
            chain.steps = 2

    def start_in_place(self) -> None:
        """Begin where the chain stands, with a small random walk that warm-up will widen."""
        d = self.kernel.n_free
        self.kernel.steps = 2
        if self.proposes:
            self.kernel.set_proposal(np.ones(1), self.get_state()["u"], 0.1 * np.eye(d)[np.tril_indices(d)])


def _from_prior(chain: MetropolisChain, size: int, batches: int, rng: np.random.Generator) -> Array:
    parts = []
    for stream in rng.integers(2**62, size=batches):
        checkpoint()
        parts.append(chain.population(size, stream))
    return np.concatenate(parts)


def _jitter(chain: MetropolisChain, point: Array) -> Array:
    """For each coordinate, a step that stays within the point's mode, which may be minute beside the prior."""
    d = len(point)
    height, steps = chain.population(1, 0, point)[0, d:].sum(), np.full(d, 1e-7)
    for _ in range(4):
        # Both sides are lower only if the step has crossed the mode.
        sides = [chain.population(d, 0, point + sign * np.diag(steps))[:, d:].sum(axis=1) for sign in (-1, 1)]
        steps[np.maximum(*sides) < height - 1] /= 100
    return steps


def _evolve(chain: MetropolisChain, rows: Array, power: float, rounds: int, rng: np.random.Generator) -> None:
    for stream in rng.integers(2**62, size=rounds):
        checkpoint()
        chain.evolve(rows, power, stream)


def _temper(chain: MetropolisChain, size: int, rng: np.random.Generator) -> Array:
    """Sequential Monte Carlo, with each step of the power chosen to keep half of the population useful."""
    d = chain.n_free
    rows = _from_prior(chain, size, 5, rng)
    if np.isfinite(rows[:, -1]).sum() < size / 4:
        rows = _from_prior(chain, size, 250, rng)
    rows = rows[np.isfinite(rows[:, -1])]
    if len(rows) == 0:
        raise InputError(
            "no draw from the priors gives the data any probability: the priors have no support where the "
            "data need it, so widen them or leave them at None"
        )
    power = 0.0
    for _ in range(400):
        gap = np.maximum(rows[:, -1] - rows[:, -1].max(), -1e290)

        def surplus(log_step: float, gap: Array = gap) -> float:
            weight = np.exp(np.exp(log_step) * gap)
            return float(weight.sum() ** 2 / (weight @ weight) - 0.45 * min(len(gap), size))

        log_remaining = np.log(1 - power)
        last = surplus(log_remaining) >= 0
        step = np.exp(log_remaining if last else optimize.brentq(surplus, -700, log_remaining, xtol=0.05))
        weight = np.exp(step * gap).cumsum()
        rows = rows[np.searchsorted(weight, (rng.random() + np.arange(size)) / size * weight[-1])]
        power = 1.0 if last else min(power + step, 1 - 1e-12)
        if len(np.unique(rows[:, 0])) <= d + 1:
            rows = chain.population(size, 0, rows[:, :d] + 1e-6 * rng.normal(size=(size, d)))
            rows = np.resize(rows[np.isfinite(rows[:, -1])], (size, d + 2))
        _evolve(chain, rows, power, (2 + d) * (3 if last else 1), rng)
        if last:
            break
    return rows


def _factor(points: Array) -> Array:
    """The Cholesky factor of the covariance, kept positive definite."""
    covariance = np.atleast_2d(np.cov(points.T))
    return np.asarray(np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance) + 1e-24)), dtype=float)


def fit_proposal(points: Array, rng: np.random.Generator) -> Proposal:
    """A few rounds of EM for a Gaussian mixture on whitened points, and one wide part for the tails."""
    m, d = points.shape
    center, factor = points.mean(axis=0), _factor(points)
    Z = np.linalg.solve(factor, (points - center).T).T
    k = int(np.clip(m // (15 * d), 1, 6))
    seeds = Z[rng.choice(m, k, replace=False)]
    share = np.eye(k)[((Z[:, None] - seeds) ** 2).sum(axis=2).argmin(axis=1)].T + 1e-9
    for _ in range(10 if k > 1 else 1):
        size = share.sum(axis=1)
        means = share @ Z / size[:, None]
        offsets = Z - means[:, None]
        scatter = (offsets * share[:, :, None]).swapaxes(1, 2) @ offsets
        pooled = scatter.sum(axis=0) / m + 1e-6 * np.eye(d)
        roots = np.linalg.cholesky((scatter + (d + 1) * pooled) / (size + d + 1)[:, None, None])
        whitened = offsets @ np.linalg.inv(roots).swapaxes(1, 2)
        log_share = (np.log(size) - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1))[:, None] - 0.5 * (whitened**2).sum(
            axis=2
        )
        share = np.exp(log_share - log_share.max(axis=0))
        share = share / share.sum(axis=0) + 1e-9
    weight = np.append(0.9 * size / size.sum(), 0.1)
    factors = factor @ np.concatenate([roots, [1.6 * np.eye(d)]])
    return weight, np.vstack([center + means @ factor.T, center]), factors[:, *np.tril_indices(d)]


def _blend(proposals: list[Proposal], shares: list[float]) -> Proposal:
    weight = np.concatenate([share * proposal[0] for proposal, share in zip(proposals, shares, strict=True)])
    return weight, np.concatenate([p[1] for p in proposals]), np.concatenate([p[2] for p in proposals])
