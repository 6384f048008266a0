"""Bringing an older file's manifest up to the present version. Its arrays stay as they are."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

VERSION = 2


def migrate(manifest: dict[str, Any], array: Callable[[int], NDArray[Any]]) -> None:
    """Change ``manifest`` in place. ``array`` reads one of the file's arrays."""
    if manifest["version"] == 1:
        _from_version_1(manifest, array)


def _from_version_1(manifest: dict[str, Any], array: Callable[[int], NDArray[Any]]) -> None:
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
