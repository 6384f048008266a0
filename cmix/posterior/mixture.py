"""The posterior of a mixture."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cmix.data.rows import AbsentRows
from cmix.densities.density import BackgroundDraws, Density
from cmix.densities.groups import GroupDraws
from cmix.densities.masses import Atoms
from cmix.densities.observed import Observed
from cmix.description import Array, Indices
from cmix.numerics.summaries import evenly
from cmix.planning.problem import AnyProblem
from cmix.planning.threshold import Binding
from cmix.posterior.inference_data import Export
from cmix.posterior.judged import JudgedPosterior
from cmix.resources import check_memory
from cmix.running.progress import in_chunks
from cmix.running.runs import Run

#: The log likelihood takes about so many pairs of a row and a component, but at least so many draws of each chain.
_LIKELIHOOD_PAIRS, _LIKELIHOOD_DRAWS = 3e9, 20
#: A summary has a row for each of the first so many groups.
_REPORTED_GROUPS = 20


class MixturePosterior(JudgedPosterior):
    """The posterior of a ``Mixture``.

    Where the number of components varies between draws, the unused ones have weight 0. Under a
    nonparametric prior each draw ends with a few components from the prior, which carry the
    predictive mass of a new cluster. The weights add up to 1 without any background, and ``latent=True``
    leaves it out.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
    >>> posterior.draws["weight"].shape
    (4, 200, 2)
    """

    _relabelled = False

    def _of_atoms(self, name: str) -> Array:
        """A field of every draw's components, flat."""
        sizes = self._column("n_atoms").astype(np.int64)
        counts = sizes.sum(axis=1).tolist()
        parts = [trace.pieces[0]["atoms"][:count] for trace, count in zip(self._run.traces, counts, strict=True)]
        if sizes.min() < 1 or [len(part) for part in parts] != counts:
            raise ValueError("the components do not match the draws")
        return np.concatenate([self._problem.atoms(part)[name] for part in parts])

    @cached_property
    def _components(self) -> Density:  # type: ignore[override]
        problem = self._problem
        atoms = Atoms(
            theta=self._of_atoms("theta"),
            weight=self._of_atoms("weight"),
            offsets=np.append(0, self._column("n_atoms").astype(np.int64).cumsum()),
            selection=np.concatenate(self._column("selection")),
            seeds=self._run.seeds(),
        )
        family, summary = self.model.family, self._data.summary
        background = None if problem.uniform is None else BackgroundDraws(self._background().ravel(), problem.uniform)
        n_jobs = 1 if problem.threads(self._run.n_jobs) == 1 else self._run.n_jobs
        return Density(
            family, summary, problem.constraint, problem.per_component, atoms, n_jobs, background=background,
            emphasis=None if self._groups is None else self._groups.emphasis,
        )  # fmt: skip

    @cached_property
    def _groups(self) -> GroupDraws | None:  # type: ignore[override]
        if (groups := self._data.groups) is None:
            return None
        weight, concentration = self._of_atoms("group_weight"), self._column("group_concentration").ravel()
        return GroupDraws(groups.labels, groups.sizes, weight, self._of_atoms("weight"), concentration)

    @cached_property
    def _density(self) -> Density:
        return self._components if self._groups is None else self._groups.together(self._components)

    def _background(self) -> Array:
        return self._column("background")[..., 0]

    def _places(self, name: str, size: int) -> tuple[Indices, Indices]:
        """Each component's draw and its column there, in an array of draws with so many numbers for each."""
        atoms = self._components.atoms
        draw = atoms.each(np.arange(atoms.n_draws))
        columns = self._aligned if self._relabelled else np.arange(len(draw)) - atoms.offsets[draw]
        check_memory(2 * atoms.n_draws * (int(columns.max()) + 1) * size, f"draws[{name!r}]", "fit fewer draws")
        return draw, columns

    def _padded_weights(self, name: str) -> Array:
        weight = self._components.atoms.weight if name == "weight" else self._of_atoms(name)
        draw, columns = self._places(name, weight[0].size)
        values = np.zeros((draw[-1] + 1, *weight.shape[1:], columns.max() + 1))
        values[draw, ..., columns] = weight
        return self._by_chain(values)

    def _padded(self, name: str) -> Array:
        atoms, shape = self._components.atoms, self._kernel.shapes[name]
        draw, columns = self._places(name, math.prod(shape))
        # An unused place repeats the component before it, so that it holds valid parameters in order.
        source = np.full((atoms.n_draws, columns.max() + 1), -1)
        source[draw, columns] = np.arange(len(draw))
        used = np.maximum.accumulate(np.where(source >= 0, np.arange(source.shape[1]), -1), axis=1)
        source = np.take_along_axis(source, np.where(used < 0, (source >= 0).argmax(axis=1)[:, None], used), axis=1)
        values = np.empty((*source.shape, *shape))
        for part in in_chunks(len(source), 100, "draws"):
            values[part] = self._kernel.unpack(atoms.theta[source[part]])[name]
        return self._by_chain(values)

    def _makers(self) -> Mapping[str, Callable[[], NDArray[Any]]]:
        makers: dict[str, Callable[[], NDArray[Any]]] = {
            name: partial(self._padded, name) for name in self._kernel.shapes
        }
        makers["weight"] = partial(self._padded_weights, "weight")
        if self._data.groups is not None:
            makers["group_weight"] = partial(self._padded_weights, "group_weight")
            makers["group_concentration"] = lambda: self._column("group_concentration")[..., 0]
        for name in ["concentration", "discount", "threshold_bound"]:
            if name != "discount" or hasattr(self.model.weights, name):
                makers[name] = partial(self._column, name)
        makers["n_clusters"] = lambda: self._column("n_clusters").round().astype(np.int64)
        makers["n_rejected"] = lambda: self._column("n_rejected").round().astype(np.int64)
        if self.model.weights._learns_size:
            # A draw stores every component, empty or not.
            makers["n_components"] = lambda: self._column("n_atoms").astype(np.int64)
        if self._problem.uniform is not None:
            makers["background"] = self._background
        return makers | self._shared_makers(self._column("hyper"))

    def relabel(self) -> Self:
        """A posterior whose components are aligned within and across chains. Its densities are the same.

        In one dimension each draw's components are in order of location. Otherwise they are matched by
        the rows that they explain, with the heaviest first.

        Returns
        -------
        MixturePosterior

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
        >>> posterior.relabel().draws["weight"].mean(axis=(0, 1)).round(1)
        array([0.7, 0.3])
        """
        aligned = type(self)(self._run)
        aligned.__dict__.update(_components=self._components, _aligned=self._aligned, _relabelled=True)
        return aligned

    def _log_likelihoods(self) -> list[Array]:
        """Of all the rows of each part, at as many evenly spaced draws of each chain as that allows."""
        data, density = self._data, self._density
        if data.cells is None:
            n_draws = int(_LIKELIHOOD_PAIRS * self.n_draws / (data.summary.n * len(density.atoms.weight)))
        else:
            n_draws = len(Observed(density, data.cells).affordable_draws(least=1)) // self.n_chains
        draws = evenly(self.n_draws, max(n_draws, _LIKELIHOOD_DRAWS))
        totals = []
        for density, data, _ in self._parts((np.arange(self.n_chains)[:, None] * self.n_draws + draws).ravel()):
            total = density.total(data.rows) if data.cells is None else Observed(density, data.cells).total()
            totals.append(total.reshape(self.n_chains, -1))
        return totals

    @property
    def _has_own_slopes(self) -> bool:
        return bool(self._kernel.n_covariates) and "slopes" in self._kernel.shapes

    def _by_covariate(self, opening: str, values: Array) -> dict[str, Array]:
        return {f"{opening}{name}]": values[..., j] for j, name in enumerate(self.covariates)}

    def _slopes(self, draws: Indices) -> dict[str, Array]:
        """The shared ones by name, or else the means of the components' own by their weights."""
        if not (self._kernel.n_covariates and "slopes" in self.draws):
            return {}
        if not self._has_own_slopes:
            return self._by_covariate("slopes[", self.draws["slopes"][:, draws])
        atoms = self._components.atoms
        means = atoms.total(atoms.weight[:, None] * self._kernel.unpack(atoms.theta)["slopes"])
        return self._by_covariate("mean_slopes[", self._by_chain(means)[:, draws])

    def _label_free(self, draws: Indices, density: Density) -> dict[str, Array]:
        slopes = {} if self._has_own_slopes else self._slopes(draws)
        return slopes | super()._label_free(draws, density)

    def _reported(self) -> Mapping[str, Array]:
        quantities: dict[str, Array] = {}
        if self.model.weights._finite and self._has_own_slopes:
            for k, own in enumerate(np.moveaxis(self.relabel().draws["slopes"], 2, 0)):
                quantities |= self._by_covariate(f"slopes[{k}, ", own)
        else:
            quantities = self._slopes(np.arange(self.n_draws))
        # Rows that were on a cluster are not saved, and some of them cannot stand for the rest.
        if not isinstance(self._data.rows, AbsentRows):
            totals = self._log_likelihoods()
            quantities["log_likelihood"] = np.sum(totals, axis=0)
            for label, total in zip(self.groups[:_REPORTED_GROUPS], totals, strict=False):
                quantities[f"log_likelihood[{label}]"] = total
        draws = np.arange(self.n_draws)
        quantities |= self._label_free(draws, self._judged_parts(draws)[0].density)
        names = ["n_rejected", "concentration", "discount", "group_concentration"]
        quantities |= {name: self.draws[name] for name in names if name in self.draws}
        if self.model.weights._finite:
            aligned = self.relabel().draws
            quantities |= {name: aligned[name] for name in ["weight", *self._kernel.shapes]}
            if self._has_own_slopes:
                del quantities["slopes"]
        return quantities

    def _about(self) -> str:
        return f"{super()._about()}; sampler {self._plan.sampler}"

    @property
    def _binding(self) -> Binding:
        bound, unimputed = self._column("threshold_bound").mean(), self._column("unimputed").mean()
        return Binding(self._plan, self._problem.per_component, bound, unimputed)

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.model.constraint is not None:
            error = np.median(self._density.masses[1])
            notes.append(
                "The masses are exact." if error < 1e-7 else f"Each draw's density is normalised to about {error:.2%}."
            )
            if 0 < self._plan.threshold < np.inf:
                notes.append(f"The {self._binding}.")
        return notes

    def _warn(self) -> None:
        super()._warn()
        self._binding.warn_of_density(self._problem.constraint, self._data, self._states)

    def _check_latent(self, latent: bool) -> None:
        if not latent or self.model.constraint is None:
            return
        self._warn_of_latent()
        self._binding.warn_of_latent()

    def _leading_dimensions(self, name: str) -> tuple[str, ...]:
        if name == "group_weight":
            return ("chain", "draw", "group", "component")
        return ("chain", "draw", "component") if name == "weight" or name in self._kernel.shapes else ("chain", "draw")

    def _export(self, log_likelihood: bool) -> Export:
        if self.model.weights._finite and not self._relabelled:
            return self.relabel()._export(log_likelihood)
        return super()._export(log_likelihood)

    def _extras(self) -> dict[str, NDArray[Any]]:
        return super()._extras() | ({"columns": self._aligned} if self._relabelled else {})

    @classmethod
    def _rebuild(cls, run: Run[AnyProblem], extras: Mapping[str, NDArray[Any]]) -> Self:
        posterior = super()._rebuild(run, extras)
        if (columns := extras.get("columns")) is not None:
            if (
                columns.shape != posterior._components.atoms.weight.shape
                or not 0 <= columns.min() <= columns.max() < 10**6
            ):
                raise ValueError("the alignment does not match the draws")
            posterior.__dict__.update(_aligned=columns.astype(np.int64), _relabelled=True)
        return posterior
