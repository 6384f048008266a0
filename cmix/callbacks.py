"""Calling a user's code, so that whatever goes wrong in it comes back under the method's name."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from cmix.description import Array
from cmix.errors import ExtensionError


def call(name: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call ``function``; an exception becomes the cause of an ExtensionError that names it."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        complain(name, "failed", error)


def complain(name: str, problem: str, cause: BaseException | None) -> NoReturn:
    """Raise an ExtensionError that says what ``name`` did: that it raised ``cause``, if there is one."""
    if cause is not None and not isinstance(cause, Exception):
        raise cause
    raise ExtensionError(f"{name} {problem if cause is None else f'raised {type(cause).__name__}: {cause}'}") from cause


def checked_array(name: str, value: Any, shape: tuple[int | None, ...], *, logarithm: bool = False) -> Array:
    """What ``name`` returned, as finite floats of this shape. A logarithm may also be -inf."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(array.dtype)
    except (TypeError, ValueError) as error:
        raise ExtensionError(f"{name} must return an array of real numbers, not {value!r:.80}") from error
    if array.shape != shape:
        array = _reshaped(name, array, shape)
    array = array.astype(float, copy=False)
    if np.count_nonzero(array < np.inf if logarithm else np.isfinite(array)) < array.size:
        raise ExtensionError(f"{name} returned a NaN or an infinity: it must return finite numbers")
    return array


def _reshaped(name: str, array: Array, shape: tuple[int | None, ...]) -> Array:
    # A vector and a single column mean the same.
    if array.shape == (*shape, 1) or (*array.shape, 1) == shape:
        array = array.reshape([size or 1 for size in shape])
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        wanted = str(shape).replace("None", "any")
        raise ExtensionError(f"{name} returned the shape {array.shape}, but must return the shape {wanted}")
    return array


def function_name(function: Callable[..., Any]) -> str:
    """The name by which a user would know ``function``."""
    return str(getattr(function, "__name__", type(function).__name__))
