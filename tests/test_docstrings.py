"""Every public class, function and method says what it returns, and has an example that runs."""

import doctest
import importlib
import inspect
import sys

import pytest
from helpers import ROOT

import cmix

sys.path.append(str(ROOT / "docs" / "tools"))
reference = importlib.import_module("reference")

#: cmix calls or makes these, and a user does not. docs/extending.md shows them at work.
CONTRACT = ("ComponentFamily.", "Constraint.kernel", "DataSummary")
#: An example that has one of these samples for a second or so.
SLOW = (".fit", "check_family", "check_constraint")


def documented():
    """Each public class and function, and each method under the class that documents it."""
    things = {}
    for thing in reference.public_names().values():
        things[thing.__name__] = thing
        for name in reference.members(thing) if inspect.isclass(thing) else ():
            methods = (getattr(base, name) for base in thing.__mro__ if name in vars(base))
            method = next(method for method in methods if method.__doc__)
            if inspect.isfunction(method) or inspect.ismethod(method):
                things[method.__qualname__] = method
    return things


THINGS = documented()
EXAMPLES = [
    pytest.param(name, marks=[pytest.mark.long] if any(call in thing.__doc__ for call in SLOW) else [])
    for name, thing in THINGS.items()
    if ">>>" in thing.__doc__
]


def test_methods_are_found_through_private_bases_and_decorators():
    assert {"Mixture", "load", "Distribution.cdf", "ClusteredPosterior.labels", "Polygon.from_file"} <= set(THINGS)
    assert THINGS["Mixture.fit"] is cmix.Mixture.fit


def test_whatever_returns_a_value_says_so():
    functions = {name: thing for name, thing in THINGS.items() if not inspect.isclass(thing)}
    returning = [name for name, thing in functions.items() if inspect.signature(thing).return_annotation is not None]
    assert [name for name in returning if "\nReturns\n-------\n" not in inspect.getdoc(THINGS[name])] == []


def test_whatever_a_user_calls_has_an_example():
    raised = {name for name, thing in THINGS.items() if inspect.isclass(thing) and issubclass(thing, BaseException)}
    called = [name for name in THINGS if name not in raised and not name.startswith(CONTRACT)]
    assert [name for name in called if "\nExamples\n--------\n>>> " not in inspect.getdoc(THINGS[name])] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(THINGS[name].__doc__, {"__name__": "__main__"}, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert tried and not failed, "".join(report)
