"""What every posterior can do."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import cmix.plot as plot
from cmix.callbacks import call, function_name
from cmix.data.dataset import Dataset
from cmix.description import Array, Indices, whole_number
from cmix.errors import ConvergenceWarning, ExtensionError, Interrupted, warn
from cmix.planning.plans import Plan
from cmix.planning.problem import AnyProblem
from cmix.posterior.diagnostics import Summary, unconverged
from cmix.posterior.html_tables import html_table
from cmix.posterior.inference_data import Export, to_arviz
from cmix.resources import check_memory
from cmix.running.progress import counting, hidden, in_steps
from cmix.running.runs import Run, advance, generator
from cmix.storage import archive


class Draws(Mapping[str, NDArray[Any]]):
    """Read-only arrays shaped (chain, draw, ...), each made when it is first asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], NDArray[Any]]]) -> None:
        self._makers, self._made = makers, {}  # type: ignore[var-annotated]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._makers:
            raise KeyError(f"there are no draws of {name!r}: the names are {list(self._makers)}")
        if name not in self._made:
            array = np.array(self._makers[name](), order="C", copy=None)
            array.flags.writeable = False
            self._made[name] = array
        return self._made[name]  # type: ignore[no-any-return]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __repr__(self) -> str:
        return f"Draws({', '.join(self._makers)})"


class PredictiveCheck(NamedTuple):
    """A statistic of the data, its values on replicated data, and the share of those that are as large.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> observed, replicates, p_value = posterior.predictive_check(np.std, replicates=100, rng=0)
    >>> replicates.shape
    (100,)
    """

    observed: Any
    replicates: Array
    p_value: Any

    def plot(self, ax: Any = None) -> Any:
        """A histogram of the replicates, with the observed value.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> ax = posterior.predictive_check(np.max, rng=0).plot()
        """
        return plot.check(self, ax=ax)


class Posterior:
    """The draws of a fit, and all that follows from them. It is immutable; ``fit`` and ``load`` make one.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> posterior.draws["n_clusters"].shape
    (4, 200)
    """

    _run: Run[AnyProblem]

    def __init__(self, run: Run[AnyProblem]) -> None:
        self.__dict__["_run"] = run

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a posterior is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild, (self._run, self._extras())

    def __repr__(self) -> str:
        return f"<posterior of {self.model!r}: {self.n_chains} chains of {self.n_draws} draws>"

    def _repr_html_(self) -> str:
        # A notebook calls this unasked, so it shows only what takes no work to find.
        data, plan = self._problem.data, self._plan
        names = (data.schema.names or ()) if isinstance(data, Dataset) else ()
        rows = {
            "model": repr(self.model),
            "data": self._about(),
            "columns": ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else ""),
            "chains": f"{self.n_chains} of {self.n_draws} draws (warmup {plan.warmup}, thin {plan.thin})",
            "draws": ", ".join(self.draws),
        }
        notes = ["summary() gives the estimates and their diagnostics, and plot() draws the fit."]
        return html_table([row for row in rows.items() if row[1]], notes=notes)

    @property
    def _problem(self) -> AnyProblem:
        return self._run.problem

    @property
    def _plan(self) -> Plan:
        return self._problem.plan

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._problem.model

    @property
    def n_chains(self) -> int:
        """The number of chains."""
        return len(self._run.traces)

    @property
    def n_draws(self) -> int:
        """The number of draws in each chain."""
        return self._run.n_draws

    @property
    def settings(self) -> Mapping[str, Any]:
        """What the fit used, with every "auto" and None resolved: ``warmup``, ``thin``, ``sampler`` and so on."""
        return self._plan.settings()

    @property
    def draws(self) -> Mapping[str, NDArray[Any]]:
        """Arrays shaped (chain, draw, ...), by name. A mixture's parameters are (chain, draw, component, ...)."""
        # The makers refer to the posterior, so only the arrays are kept: a cycle would delay freeing it.
        draws = Draws(self._makers())
        draws._made = self._made
        return draws

    @cached_property
    def _made(self) -> dict[str, NDArray[Any]]:
        return {}

    @in_steps()
    def summary(self) -> Summary:
        """Means, intervals, effective sample sizes and R-hat, as a table.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> print(posterior.summary()["log_likelihood"]["r_hat"] < 1.05)
        True
        """
        plan = self._plan
        lengths = f"{self.n_chains} chains of {self.n_draws} draws (warmup {plan.warmup}, thin {plan.thin})"
        return Summary(self._reported(), [repr(self.model), f"{self._about()}; {lengths}"], self._notes())

    def predictive_check(
        self, statistic: Callable[[Array], ArrayLike], *, replicates: int | None = None, rng: Any = None
    ) -> PredictiveCheck:
        """Compare a statistic of the data with its values on data sets simulated from the posterior.

        ``statistic`` takes the observations, as (n,) in one dimension, and returns a number or an array.
        Each replicate has the data's size and comes from one draw. By default there are 1,000, or fewer
        for large data. The p-value is the share of replicates that are at least the observed value.

        Incomplete rows are given as measured values, one for each copy, and replicates have the same errors and
        windows. Censored and missing cells are imputed afresh for each replicate, and ``observed`` is then a mean.

        Returns
        -------
        PredictiveCheck

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> print(0.05 < posterior.predictive_check(np.std, rng=0).p_value < 0.95)
        True
        """
        rng, observed, name = generator(rng), self._observed(), f"the statistic {function_name(statistic)}"
        if replicates is None:
            replicates = int(np.clip(1e7 // observed.size, 20, 1000))
        draws = np.resize(rng.permutation(self.n_chains * self.n_draws), whole_number("replicates", replicates, 1))
        completed = self._completed(draws, rng)
        data_sets = chain(completed or [observed.copy()], self._replicates(draws, rng))
        n_own = 1 if completed is None else len(draws)
        values = []
        with counting(len(draws), "replicates") as advance:
            for done, data in enumerate(data_sets):
                values.append(np.asarray(call(name, statistic, data)))
                advance(done >= n_own)
        if any(v.shape != values[0].shape or v.dtype.kind not in "biuf" or np.isnan(v).any() for v in values):
            raise ExtensionError(f"{name} must return a number, or numbers of one shape, and never NaN")
        own, replicated = np.split(np.array(values, dtype=float), [-len(draws)])
        return PredictiveCheck(own.mean(axis=0), replicated, (replicated >= own).mean(axis=0))

    def extend(
        self, draws: int, *, n_jobs: int | None = None, executor: Any = None, progress: bool | str = "auto"
    ) -> Self:
        """A new posterior with ``draws`` more draws in each chain: exactly those of one longer fit.

        Returns
        -------
        Posterior
            Of the same kind as this one.

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.extend(100).n_draws
        300
        """
        total = self.n_draws + whole_number("draws", draws, 1)
        held = sum(array.size for trace in self._run.traces for array in trace.pieces[0].values())
        check_memory(3 * held * total / self.n_draws, f"{total:,} draws a chain", "ask for fewer")
        run = self._run if n_jobs is None else replace(self._run, n_jobs=n_jobs)
        return self._fit(run, total, executor, progress)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the picture that suits the model and the data, and return the axes. See ``cmix.plot``.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.plot().figure.savefig("fit.png")
        """
        raise NotImplementedError

    @in_steps()
    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """ArviZ's container, with sample statistics and the observed data.

        ``log_likelihood=True`` adds the pointwise log likelihood, which ``az.loo`` and ``az.compare`` need.

        Returns
        -------
        arviz.InferenceData, or from ArviZ 1 on an xarray.DataTree

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.to_arviz().posterior["n_clusters"].dims
        ('chain', 'draw')
        """
        return to_arviz(self._export(log_likelihood), repr(self.model))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior to one file, which ``cmix.load`` reads. An old file stays whole if this fails.

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.save("fit.cmix")
        """
        archive.save(path, self._run, self._extras(), self._fingerprint)

    @classmethod
    def _fit(cls, run: Run[AnyProblem], draws: int, executor: Any, progress: bool | str, decides: bool = False) -> Self:
        """Make ``draws`` draws a chain. If diagnostics ``decide``, go on for as long as they ask."""
        posterior: Self = advance(run, draws, executor, progress, cls)
        try:
            while decides:
                with hidden(progress is False):
                    posterior, more = posterior._judged()
                if decides := more > 0:
                    posterior = advance(posterior._run, posterior.n_draws + more, executor, progress, cls)
            with hidden(progress is False):
                posterior._warn()
        except Interrupted:
            raise
        except KeyboardInterrupt:
            raise Interrupted(lambda: posterior) from None
        return posterior

    @classmethod
    def _rebuild(cls, run: Run[AnyProblem], extras: Mapping[str, NDArray[Any]]) -> Self:
        return cls(run)

    def _extras(self) -> dict[str, NDArray[Any]]:
        """What has been worked out from the draws and is worth keeping with them."""
        return {}

    def _fingerprint(self, points: Array | None) -> tuple[Array, Array]:
        """Some points (these, if given), and what a user's own functions make of them."""
        raise NotImplementedError

    def _judged(self) -> tuple[Self, int]:
        """This posterior with the draws that are worth keeping, and how many more each chain needs."""
        raise NotImplementedError

    def _warn(self) -> None:
        if problems := self._doubts():
            advice = "Run longer, with posterior.extend(draws) or a larger thin and warmup"
            warn(f"the chains may not have converged: {problems}. {advice}", ConvergenceWarning)

    def _doubts(self) -> str:
        """Why the chains may not have converged, if there is any reason to think so."""
        return unconverged(self._monitored())

    def _monitored(self) -> Mapping[str, Array]:
        """The quantities by which a fit is judged. They must be quick to find."""
        return self._reported()

    def _notes(self) -> list[str]:
        return []

    def _by_chain(self, flat: NDArray[Any]) -> NDArray[Any]:
        return flat.reshape(self.n_chains, self.n_draws, *flat.shape[1:])

    def _makers(self) -> Mapping[str, Callable[[], NDArray[Any]]]:
        raise NotImplementedError

    def _reported(self) -> Mapping[str, Array]:
        raise NotImplementedError

    def _about(self) -> str:
        raise NotImplementedError

    def _observed(self) -> Array:
        raise NotImplementedError

    def _completed(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array] | None:
        """The observations as each of these draws fills them in, unless they are complete."""
        return None

    def _replicates(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        raise NotImplementedError

    def _export(self, log_likelihood: bool) -> Export:
        """For each ArviZ group, name -> (dimensions, array); and under "coords", dimension -> labels."""
        raise NotImplementedError
