"""Bringing an older file's manifest up to the present version."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

VERSION = 3
#: Reads one of the file's arrays.
Reader = Callable[[int], NDArray[Any]]
#: What version 2 kept of a block's state, and the names that it has now.
_OF_A_BLOCK = {name: name for name in ("labels", "true", "measured", "copies", "keeps", "kept_slot", "kept_x")} | {
    "group_rejections": "stratum_rejections"
}
#: The place of threshold_bound in a version 2 draw, which had nothing after it but vectors.
_BOUND = 5


def migrate(manifest: dict[str, Any], array: Reader) -> None:
    """Change ``manifest`` in place. An array that a step makes stands there as itself."""
    if manifest["version"] < 2:
        _from_version_1(manifest, array)
    if manifest["version"] < 3:
        _from_version_2(manifest, array)


def _from_version_1(manifest: dict[str, Any], array: Reader) -> None:
    for chain in manifest["chains"]:
        state = chain["dict"]["state"]["dict"]
        if "urn" in state:
            state["weight_prior"] = state.pop("urn")
    if manifest["data"]["record"] != "Dataset":
        return
    data = manifest["data"]["fields"]
    summary, rows = data["summary"]["fields"], data.pop("X")
    # Its Gaussian draws are in units of the mean and the sd.
    summary |= {"center": summary["mean"], "scale": summary["sd"]}
    absent = {"record": "AbsentRows", "fields": {"n": summary["n"], "width": len(array(summary["mean"]["array"]))}}
    data["rows"] = absent if rows is None else {"record": "LocalRows", "fields": {"array": rows}}
    data["schema"] = {"record": "Schema", "fields": {"labels": summary["names"]}}


def _from_version_2(manifest: dict[str, Any], array: Reader) -> None:
    if "layout" not in manifest["settings"]["dict"]:
        return
    for chain in manifest["chains"]:
        state, draws = chain["dict"]["state"]["dict"], chain["dict"]["draws"]["dict"]
        # How often the threshold bound is all that is known of how much it left out.
        rows = array(draws["rows"]["array"])
        draws["rows"] = np.insert(rows, _BOUND + 1, rows[:, _BOUND], axis=1)
        state["unimputed"] = state["bound"]
        state.setdefault("selection", np.zeros(0))
        state.setdefault("widths", np.zeros(0))
        state["blocks"] = []
        match manifest["settings"]["dict"]["layout"]:
            case "rows" | "incomplete":
                block = {new: state.pop(old) for old, new in _OF_A_BLOCK.items() if old in state}
                state["blocks"] = [{"dict": block | {"rejected": state["rejected"]}}]
            case "shards":
                state["shards"] = _plain_shards(state, array)
            case "incomplete shards":
                state["shards"] = _incomplete_shards(state)


def _without_rejections(block: dict[str, Any]) -> list[dict[str, Any]]:
    """A shard of one block. Version 2 held the rejections of all shards together, so the next sweep imputes afresh."""
    none = {"rejected": np.zeros(0), "stratum_rejections": np.zeros((0, 3))}
    none |= {"keeps": np.zeros(1, dtype=np.int64), "kept_slot": np.zeros(0, dtype=np.int64), "kept_x": np.zeros(0)}
    return [{"dict": block | none}]


def _plain_shards(state: dict[str, Any], array: Reader) -> list[Any]:
    """Where only a few labels were kept, the next sweep draws them all."""
    rows, labels, sizes = (array(state.pop(name)["array"]) for name in ("label_rows", "labels", "label_counts"))
    if len(rows) == len(labels):
        return [[] for _ in sizes]
    return [_without_rejections({"labels": own}) for own in np.split(labels, sizes.cumsum()[:-1])]


def _incomplete_shards(state: dict[str, Any]) -> list[Any]:
    shards: list[Any] = []
    while f"{len(shards)} labels" in state:
        names = {f"{len(shards)} {old}": new for old, new in _OF_A_BLOCK.items()}
        shards.append(_without_rejections({new: state.pop(old) for old, new in names.items() if old in state}))
    return shards
