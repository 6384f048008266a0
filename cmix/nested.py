"""The arguments of immutable parts, and of their parts, under scikit-learn's names such as ``family__kappa``."""

from collections.abc import Iterator
from typing import Any

from cmix.description import BUILT_IN
from cmix.errors import InputError


def _is_built_in(part: Any) -> bool:
    return BUILT_IN.get(type(part).__name__) is type(part)


def nested_arguments(name: str, part: Any) -> Iterator[tuple[str, Any]]:
    """Each argument of a part, and of its parts, under the name by which ``set_params`` takes it."""
    if _is_built_in(part):
        for key, value in part._arguments.items():
            yield f"{name}__{key}", value
            yield from nested_arguments(f"{name}__{key}", value)


def with_arguments(name: str, part: Any, changes: dict[str, Any]) -> Any:
    """A copy of an immutable part with other arguments. ``a__b`` is the argument ``b`` of its argument ``a``."""
    if hasattr(part, "set_params"):
        return part.set_params(**changes)
    if not _is_built_in(part):
        raise InputError(f"{name}__{next(iter(changes))} cannot be set on {part!r}: pass a whole new one as {name}=")
    arguments, (own, nested) = dict(part._arguments), split_changes(changes)
    if stray := [key for key in (*own, *nested) if key not in arguments]:
        raise InputError(f"{name}, a {type(part).__name__}, has no argument {stray[0]!r}: use one of {list(arguments)}")
    arguments |= own
    for key, inner in nested.items():
        arguments[key] = with_arguments(f"{name}__{key}", arguments[key], inner)
    return part._from_arguments(arguments)


def split_changes(changes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The changes to an object's own arguments, and those within each argument."""
    nested: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        name, _, rest = key.partition("__")
        if rest:
            nested.setdefault(name, {})[rest] = value
    return {key: value for key, value in changes.items() if not key.partition("__")[2]}, nested
