"""The reference: a page for each public name, found from the modules' ``__all__``."""

import inspect
from collections.abc import Iterator
from importlib import import_module

MODULES = ("cmix", "cmix.plot", "cmix.sklearn", "cmix.testing")


def public_names() -> dict[str, object]:
    """Each public class and function, by its full name."""
    things = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(import_module, MODULES)
        for name in module.__all__
    }
    return {name: thing for name, thing in things.items() if not inspect.ismodule(thing)}


def members(cls: type) -> Iterator[str]:
    """The documented methods and properties that cmix gives a class, its own and inherited."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        value = vars(owner)[name]
        function = getattr(value, "fget", None) or getattr(value, "func", None) or getattr(value, "__func__", value)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("cmix")
        if name[0] != "_" and is_ours and inspect.getdoc(getattr(cls, name)):
            yield name


def reference_pages() -> dict[str, str]:
    """Each page's name and text."""
    pages = {f"reference/{page_name(name)}.rst": _page(name, thing) for name, thing in public_names().items()}
    for module in MODULES:
        names = [name for name in public_names() if name.rpartition(".")[0] == module]
        listing = "".join(f"   ~{name}\n" for name in names)
        contents = "".join(f"   {page_name(name)}\n" for name in names)
        pages[f"reference/{module}.rst"] = (
            f"{_title(module)}.. automodule:: {module}\n\n.. currentmodule:: None\n\n"
            f".. autosummary::\n   :nosignatures:\n\n{listing}\n.. toctree::\n   :hidden:\n\n{contents}"
        )
    return pages


def page_name(name: str) -> str:
    """Some file systems cannot tell ``mass`` from ``Mass``, so such a function's page gets a suffix."""
    clashes = name.islower() and any(other != name and other.lower() == name for other in public_names())
    return f"{name}-function" if clashes else name


def _title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n\n"


def _page(name: str, thing: object) -> str:
    module, _, short = name.rpartition(".")
    start = f"{_title(short)}.. currentmodule:: {module}\n\n"
    if not inspect.isclass(thing):
        return f"{start}.. autofunction:: {short}\n"
    listed = ", ".join(members(thing))
    options = f"   :members: {listed}\n" if listed else ""
    if issubclass(thing, BaseException):
        return f"{start}.. autoexception:: {short}()\n   :show-inheritance:\n{options}"
    # A posterior or a summary is made by a method, so its constructor's arguments are private.
    call = "()" if thing.__module__.startswith("cmix.posterior.") else ""
    return f"{start}.. autoclass:: {short}{call}\n{options}"
