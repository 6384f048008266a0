"""One file for a posterior: a zip archive of a JSON manifest and .npy arrays. See docs/file-format.md."""

import json
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.data.dataset import Dataset
from cmix.data.rows import match_rows
from cmix.description import Array, State, whole_number
from cmix.errors import ExtensionError, InputError
from cmix.planning.problem import AnyProblem
from cmix.resources import check_memory
from cmix.running.progress import Advance, counting
from cmix.running.runs import Run, Trace
from cmix.storage.atomic import open_replacement
from cmix.storage.encoding import Encoder, decode, has_saved_density, own_nodes
from cmix.storage.migrations import VERSION, migrate

MAX_MANIFEST_BYTES = 2**25
_DAMAGE = (
    *(ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, OSError, RuntimeError, SyntaxError),
    *(TypeError, ValueError, TokenError, struct.error, zipfile.BadZipFile, zlib.error),
)


class _Refusal(InputError):
    """The file is sound, but cannot be opened as asked."""


def save(
    path: str | os.PathLike[str],
    run: Run[AnyProblem],
    extras: State,
    fingerprint: Callable[[None], tuple[Array, Array]],
) -> None:
    encode, problem = Encoder(), run.problem
    manifest = {
        "format": "cmix",
        "version": VERSION,
        "model": encode(problem.model),
        "data": encode(problem.data),
        "settings": encode(dict(problem.plan.settings())),
        "n_draws": run.n_draws,
        "chains": [
            encode({"key": t.key, "state": dict(t.state or {}), "draws": dict(t.pieces[0])}) for t in run.traces
        ],
        "extras": encode(dict(extras)),
    }
    manifest["fingerprint"] = encode(fingerprint(None)) if encode.own else None

    size = sum(array.nbytes for array in encode.arrays)
    with open_replacement(path) as file, zipfile.ZipFile(file, "w") as archive, counting(size, "bytes") as advance:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(encode.arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
            advance(array.nbytes)


def load(path: str | os.PathLike[str], **parts: Any) -> Any:
    """Read a posterior that ``save`` wrote. Nothing in the file is run or imported.

    Your own functions and classes are not in the file. Pass each again under the name of the model's
    argument that held it: ``family=``, ``constraint=``, ``selection=`` or ``curve=``; or pass the whole
    ``model=``. ``calibration=`` takes a calibration's own distribution, and ``data=`` the Dask collection
    of a fit whose rows stayed on a cluster.

    Returns
    -------
    MixturePosterior, SelectionPosterior or OutlierPosterior

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> posterior.save("fit.cmix")
    >>> cmix.load("fit.cmix").extend(50).n_draws
    250
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive, counting(None, "steps") as advance:
                return _read(archive, parts, advance)
        except (_Refusal, ExtensionError):
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{os.fspath(path)} is damaged, or is not a saved cmix posterior ({type(error).__name__}: {error}): "
                "restore it from a copy, or fit again"
            ) from error


def _read(archive: zipfile.ZipFile, parts: dict[str, Any], advance: Advance) -> Any:
    members = archive.infolist()
    if archive.getinfo("manifest.json").file_size > MAX_MANIFEST_BYTES:
        raise ValueError("the manifest is too large")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("a member is compressed in an unknown way")
    try:
        check_memory(
            sum(member.file_size for member in members) / 8, "unpacking the file", "open it on a larger machine"
        )
    except InputError as error:
        raise _Refusal(str(error)) from None
    with archive.open("manifest.json") as member:
        manifest = json.loads(member.read(MAX_MANIFEST_BYTES + 1))
    if manifest["format"] != "cmix":
        raise ValueError("it has another format")
    if whole_number("version", manifest["version"], 1) > VERSION:
        raise _Refusal(
            f"the file has format version {manifest['version']}, newer than this cmix reads ({VERSION}): upgrade cmix"
        )

    @cache
    def array(index: int) -> NDArray[Any]:
        advance(1)
        return _read_array(archive, f"{index}.npy")

    migrate(manifest, array)
    model, data = _with_parts(manifest, array, parts)
    problem = model._problem(data, decode(manifest["settings"], array, []))
    chains = decode(manifest["chains"], array, [])
    traces = tuple(Trace(chain["key"], chain["state"], (chain["draws"],)) for chain in chains)
    run = Run(problem, traces, whole_number("n_draws", manifest["n_draws"], 1))
    posterior = model._posterior._rebuild(run, decode(manifest["extras"], array, []))
    if manifest["fingerprint"] is not None:
        _check_parts(posterior, decode(manifest["fingerprint"], array, []), parts)
    _check_run(run)
    return posterior


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if (
            dtype.kind not in "biuf"
            or math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell()
        ):
            raise ValueError(f"{name} is not the array that its header describes")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    if np.isnan(array).any():
        raise ValueError(f"{name} holds a NaN")
    return array.astype(dtype.newbyteorder("="), copy=False)


def _with_parts(manifest: Any, array: Callable[[int], NDArray[Any]], parts: dict[str, Any]) -> tuple[Any, Any]:
    """The model and the data, with the user's own code put back."""
    stored, parts = manifest["model"].get("arguments", {}), dict(parts)
    for name, other in [("constraint", "selection"), ("selection", "constraint")]:
        if name in stored and other in parts:
            parts[name] = parts.pop(other)
    if stray := [name for name in parts if name not in (*stored, "model", "calibration", "data")]:
        raise _Refusal(f"the saved model has no part named {stray}: its parts are {list(stored)}")
    own = []
    for name, node in [*(stored or {"model": manifest["model"]}).items(), ("calibration", manifest["data"])]:
        if not (needed := own_nodes(node)):
            continue
        supplied, found = parts.get(name, getattr(parts.get("model"), name, None)), Encoder()
        found(supplied)
        if len(found.own) != len(needed):
            names = ", ".join(part["own"] for part in needed)
            raise _Refusal(
                f"the file's {name} used your own {names}, and a file never stores code: "
                f"pass it again, as in cmix.load(path, {name}=...)"
            )
        if not all(has_saved_density(part, saved, array) for part, saved in zip(found.own, needed, strict=True)):
            raise _Refusal(f"a distribution passed in {name} gives other values than in the fit: pass the same one")
        own += found.own
    model, data = decode(manifest["model"], array, own), decode(manifest["data"], array, own)
    if parts.get("data") is not None:
        data = _with_rows(data, parts["data"])
    return model, data


def _with_rows(data: Dataset, X: Any) -> Dataset:
    rows = match_rows(X, data.summary.dim, data.schema)
    if rows.shape != data.rows.shape or not np.array_equal(
        np.max(rows.map(lambda part, _: np.max(np.asarray(part, float), axis=0, initial=-np.inf), 1), axis=0),
        data.summary.maximum,
    ):
        raise _Refusal(f"data must be the {data.summary.n} rows that were fitted, in the same order")
    return replace(data, rows=rows)


def _check_parts(posterior: Any, fingerprint: tuple[Array, Array], parts: Mapping[str, Any]) -> None:
    points, saved = fingerprint
    try:
        same = np.allclose(posterior._fingerprint(points)[1], saved, rtol=1e-6, atol=1e-9)
    except ValueError:
        same = False
    if not same:
        raise _Refusal(f"what was passed as {', '.join(parts)} gives other values than in the fit: pass the same code")


def _checked_state(state: State) -> State:
    """Kernels index a state's arrays unchecked, so nothing else may stand in their place."""
    for name, value in state.items():
        if name == "blocks":
            for block in value:
                _checked_state(block)
        elif name == "shards":
            _checked_state({"blocks": [block for shard in value for block in shard]})
        elif not isinstance(value, np.ndarray):
            raise ValueError(f"{name} is not an array")
    return state


def _check_run(run: Run[AnyProblem]) -> None:
    """Give every chain its state, which checks it, so that damage shows now and not in ``extend``."""
    plan = run.problem.plan
    warmup, thin = whole_number("warmup", plan.warmup, 0), whole_number("thin", plan.thin, 1)
    chain = run.problem.build(run.traces[0].key)
    empty = chain.collect()
    for trace in run.traces:
        chain.set_state(_checked_state(trace.state or {}))
        shapes = {
            name: array.shape[1:]
            for name, array in trace.pieces[0].items()
            if np.isfinite(array).all() or name == "rows"
        }
        if shapes != {name: array.shape[1:] for name, array in empty.items()} or not 0 <= trace.key < 2**63:
            raise ValueError("the draws do not match the model")
        if not run.n_draws <= trace.n_draws == (trace.n_sweeps - warmup) // thin:
            raise ValueError("the number of draws does not match the number of sweeps")
