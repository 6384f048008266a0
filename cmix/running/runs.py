"""Advancing chains in short segments, on threads or on an executor.

A segment maps a chain's state to a later state and the draws between. Where one ends changes no draw,
so the same code gives load balancing, progress, Ctrl-C, `extend` and remote chains.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from cmix.description import State, whole_number
from cmix.errors import InputError, Interrupted
from cmix.resources import thread_count
from cmix.running.cancellation import watching
from cmix.running.dask import as_client
from cmix.running.progress import progress_bar

_LOCAL_SECONDS, _REMOTE_SECONDS = 0.1, 0.8


class Chain(Protocol):
    def advance(self, until: int, seconds: float) -> None: ...
    def collect(self) -> State: ...
    def get_state(self) -> State: ...
    def set_state(self, state: State) -> None: ...


class Problem:
    """A model, its data and a plan: all that it takes to build a chain."""

    def sweeps_for(self, draws: int) -> int:
        raise NotImplementedError

    def build(self, key: int) -> Chain:
        """A chain that still needs ``start`` or ``set_state``."""
        raise NotImplementedError

    def start(self, chain: Any, key: int) -> None:
        """Start a chain that ``build`` made."""
        raise NotImplementedError

    def threads(self, n_jobs: int | None) -> int:
        return thread_count(n_jobs)

    def pauses(self) -> Sequence[int]:
        """The sweeps of warm-up after which all chains wait for ``retuned``."""
        return ()

    def retuned(self, states: list[State]) -> tuple[Self, list[State]]:
        """The problem and the states with which the chains go on after a pause."""
        return self, states

    @contextmanager
    def sharing(self, n_threads: int, executor: object) -> Iterator[Callable[[Self, int], Chain] | None]:
        """Where the threads or the cluster are to share each chain's rows: a ``build`` that uses them."""
        yield None


P = TypeVar("P", bound=Problem, covariant=True)
Given = TypeVar("Given", bound=Problem)
Wrapped = TypeVar("Wrapped")


@dataclass(frozen=True, eq=False)
class Trace:
    """One chain: its key, its state (None before its start) and its draws, in pieces."""

    key: int
    state: State | None = None
    pieces: tuple[State, ...] = ()

    @property
    def n_sweeps(self) -> int:
        return -1 if self.state is None else int(self.state["n_sweeps"][0])

    @property
    def n_draws(self) -> int:
        return sum(len(piece["rows"]) for piece in self.pieces)

    def joined(self) -> "Trace":
        if len(self.pieces) <= 1:
            return self
        return replace(
            self, pieces=({name: np.concatenate([p[name] for p in self.pieces]) for name in self.pieces[0]},)
        )


@dataclass(frozen=True, eq=False)
class Run(Generic[P]):
    """Chains that have all made ``n_draws`` draws. After Ctrl-C some may have made more."""

    problem: P
    traces: tuple[Trace, ...]
    n_draws: int = 0
    n_jobs: int | None = None

    def rows(self) -> NDArray[np.float64]:
        """(chain, draw, column)."""
        return np.stack([trace.pieces[0]["rows"][: self.n_draws] for trace in self.traces])

    def seeds(self) -> NDArray[np.int64]:
        """A seed for each draw, flat, which does not depend on how many draws follow."""
        words = [np.random.SeedSequence(trace.key).generate_state(self.n_draws, np.uint64) for trace in self.traces]
        return (np.concatenate(words) >> np.uint64(1)).astype(np.int64)


def generator(rng: Any) -> np.random.Generator:
    """NumPy's generator for a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}") from None


def new_run(problem: Given, chains: int, rng: Any, n_jobs: int | None) -> Run[Given]:
    """Chains that have not started."""
    if whole_number("chains", chains, 1) > 1024:
        raise InputError(f"chains may be at most 1024, not {chains}: run longer chains instead")
    keys = generator(rng).integers(2**63, size=int(chains))
    return Run(problem, tuple(Trace(int(key)) for key in keys), 0, n_jobs)


def _aligned(state: State) -> State:
    """An array that came over a network need not be."""
    return {
        name: np.require(value, requirements=["C", "A"]) if isinstance(value, np.ndarray) else value
        for name, value in state.items()
    }


def _segment(
    problem: Problem,
    trace: Trace,
    until: int,
    seconds: float,
    chain: Chain | None = None,
    stop: threading.Event | None = None,
) -> tuple[State, State]:
    chain = chain or problem.build(trace.key)
    if trace.state is None:
        with watching(stop):
            problem.start(chain, trace.key)
    else:
        chain.set_state(_aligned(trace.state))
    chain.advance(until, seconds)
    return chain.get_state(), chain.collect()


class _Inline(Executor):
    """Runs a segment in the calling thread, which then drives the map over shards."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **keywords))
        return future


def advance(
    run: Run[P], draws: int, executor: object, progress: bool | str, wrap: Callable[[Run[P]], Wrapped]
) -> Wrapped:
    """``wrap`` of the run with ``draws`` draws in each chain. Ctrl-C raises ``Interrupted``."""
    problem, traces, n_threads = run.problem, list(run.traces), run.problem.threads(run.n_jobs)
    until = problem.sweeps_for(draws)

    def so_far() -> Wrapped:
        n_draws = min(draws, *(trace.n_draws for trace in traces))
        return wrap(replace(run, problem=problem, traces=tuple(t.joined() for t in traces), n_draws=n_draws))

    if not (executor is None or as_client(executor) or isinstance(executor, Executor)):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}")
    bar = progress_bar(progress, until * len(traces), sum(max(t.n_sweeps, 0) for t in traces))
    try:
        with problem.sharing(n_threads, executor) as build, ThreadPoolExecutor(n_threads, "cmix") as pool:
            for stop in [*(pause for pause in problem.pauses() if pause > traces[0].n_sweeps), until]:
                if build is not None:
                    _schedule(problem, traces, stop, _Inline(), 1, [build(problem, t.key) for t in traces], bar)
                elif executor is not None:
                    _schedule(problem, traces, stop, executor, len(traces), None, bar)
                else:
                    _schedule(problem, traces, stop, pool, n_threads, [problem.build(t.key) for t in traces], bar)
                if stop < until:
                    problem, states = problem.retuned([trace.state or {} for trace in traces])
                    traces[:] = [replace(trace, state=state) for trace, state in zip(traces, states, strict=True)]
    except KeyboardInterrupt:
        raise Interrupted(lambda: so_far() if all(trace.n_draws for trace in traces) else None) from None
    finally:
        if bar is not None:
            bar.close()
    return so_far()


def _schedule(
    problem: Problem, traces: list[Trace], until: int, pool: Any, width: int, chains: list[Chain] | None, bar: Any
) -> None:
    """Keep ``width`` segments running, always of the chains that are furthest behind."""
    client = as_client(pool)
    pool = client.get_executor(pure=False) if client else pool
    running: dict[Future[Any], int] = {}
    stop = threading.Event()
    try:
        while True:
            waiting = [i for i, trace in enumerate(traces) if trace.n_sweeps < until and i not in running.values()]
            for i in sorted(waiting, key=lambda i: traces[i].n_sweeps)[: width - len(running)]:
                place = (_REMOTE_SECONDS,) if chains is None else (_LOCAL_SECONDS, chains[i], stop)
                running[pool.submit(_segment, problem, replace(traces[i], pieces=()), until, *place)] = i
            if not running:
                return
            for future in wait(running, 0.1, FIRST_COMPLETED).done:
                i, (state, piece) = running.pop(future), future.result()
                before, traces[i] = traces[i], Trace(traces[i].key, state, (*traces[i].pieces, piece))
                if bar is not None:
                    bar.update(traces[i].n_sweeps - max(before.n_sweeps, 0))
    finally:
        stop.set()
        for future in running:
            future.cancel()
        if client:
            pool.shutdown(wait=False)
