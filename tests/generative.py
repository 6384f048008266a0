"""The generative process of a constrained mixture, in NumPy alone. It shares no code with the samplers."""

import numpy as np

#: The label of a point of the background.
BACKGROUND = -2


def value(parameter, rng):
    return parameter.rvs(random_state=rng) if hasattr(parameter, "rvs") else parameter


def gaussian_prior(mean, kappa, scale, df):
    """(hyperparameters, a draw of theta, a draw of x), with theta as the mean and the packed Cholesky factor."""
    mean, scale = np.atleast_1d(mean), np.atleast_2d(scale)
    d, lower = len(mean), np.tril_indices(len(mean))
    root = np.linalg.cholesky(np.linalg.inv(scale))

    def theta(rng):
        bartlett = np.tril(rng.normal(size=(d, d)), -1) + np.diag(np.sqrt(rng.chisquare(df - np.arange(d))))
        factor = np.linalg.cholesky(np.linalg.inv(root @ bartlett @ bartlett.T @ root.T))
        return np.concatenate([mean + factor @ rng.normal(size=d) / np.sqrt(kappa), factor[lower]])

    def point(theta, rng):
        factor = np.zeros((d, d))
        factor[lower] = theta[d:]
        return theta[:d] + factor @ rng.normal(size=d)

    return np.concatenate([[kappa, df], mean, scale[lower]]), theta, point


def family_prior(family, rng):
    name, given = type(family).__name__, {key: item for key, item in vars(family).items() if key[0] != "_"}
    if name == "Normal":
        return (
            np.zeros(0),
            lambda rng: np.array([value(family.mean, rng), value(family.sd, rng)]),
            lambda theta, rng: rng.normal(*theta, size=1),
        )
    drawn = {key: value(item, rng) for key, item in given.items()}
    if name == "GaussianNIW":
        return gaussian_prior(**drawn)
    if name == "NormalInverseGamma":
        return gaussian_prior(drawn["mean"], drawn["kappa"], 2 * drawn["scale"], 2 * drawn["shape"])
    shape, rate, *_ = drawn.values()
    if name == "PoissonGamma":
        return np.array([shape, rate]), lambda rng: rng.gamma(shape, 1 / rate, 1), lambda theta, rng: rng.poisson(theta)
    return np.zeros(0), lambda rng: rng.gamma(shape, 1 / rate, 1), lambda theta, rng: rng.exponential(1 / theta)


class Measure:
    """Random weights and atoms. Sticks are broken only as far as a draw needs."""

    def __init__(self, weights, draw_theta, rng):
        self.rng, self.draw_theta = rng, draw_theta
        self.concentration, self.discount = (
            value(weights.concentration, rng),
            value(getattr(weights, "discount", 0.0), rng),
        )
        self.fixed = value(getattr(weights, "n_components", None), rng) or getattr(weights, "max_components", None)
        self.weight = []
        if hasattr(weights, "n_components"):
            self.weight = list(rng.dirichlet(np.full(self.fixed, self.concentration)))
        elif self.fixed:
            sticks = np.append(rng.beta(1, self.concentration, self.fixed - 1), 1)
            self.weight = list(sticks * np.append(1, np.cumprod(1 - sticks[:-1])))
        self.theta = [draw_theta(rng) for _ in self.weight]

    def pick(self):
        left = self.rng.random()
        for k, weight in enumerate(self.weight):
            left -= weight
            if left < 0:
                return k
        # The first atom of the remainder to be hit is a size-biased pick, which is the next stick.
        stick = self.rng.beta(1 - self.discount, self.concentration + (len(self.weight) + 1) * self.discount)
        self.weight.append((1 - sum(self.weight)) * stick)
        self.theta.append(self.draw_theta(self.rng))
        return len(self.weight) - 1

    def divide(self, n_groups, concentration):
        """Give each group a Dirichlet process about this measure, by breaking sticks until nothing is left."""
        self.group_concentration, pieces = value(concentration, self.rng), []
        for group in range(n_groups):
            left = 1.0
            while left > 1e-9:
                stick = left * self.rng.beta(1, self.group_concentration)
                pieces.append((self.pick(), group, stick))
                left -= stick
        slots, groups, sticks = zip(*pieces, strict=True)
        self.own = np.zeros((len(self.weight), n_groups))
        np.add.at(self.own, (slots, groups), sticks)
        self.own /= self.own.sum(axis=0)

    def pick_for(self, group):
        return self.pick() if group is None else self.rng.choice(len(self.own), p=self.own[:, group])


def uniform_point(model, rng):
    """For an interval or a box."""
    lower, upper = np.atleast_1d(model.constraint.lower, model.constraint.upper)
    return rng.integers(lower, upper + 1) if model.family.discrete else rng.uniform(lower, upper)


def simulate(model, chance, n, rng, groups=None):
    """Everything that the model says happens, on the way to n accepted points. A rejection names its row."""
    hyper, draw_theta, draw_point = family_prior(model.family, rng)
    measure = Measure(model.weights, draw_theta, rng)
    selection = [value(item, rng) for item in model.constraint.parameters.values()]
    accepted, rejected = [], []
    measure.background = rng.random() if model.background is None else value(model.background, rng)
    if groups is not None:
        measure.divide(groups.max() + 1, model.group_concentration)
    while len(accepted) < n:
        group = None if groups is None else groups[len(accepted)]
        if measure.background and rng.random() < measure.background:
            accepted.append((BACKGROUND, uniform_point(model, rng)))
            continue
        k = measure.pick_for(group)
        while rng.random() >= chance(x := draw_point(measure.theta[k], rng), *selection):
            rejected.append((k, x, len(accepted)))
            k = measure.pick_for(group) if model.truncate == "mixture" else k
        accepted.append((k, x))
    return hyper, measure, np.array(selection), accepted, rejected
