"""Write api.md from the docstrings. Run by `make docs`."""

import inspect
from pathlib import Path

import cmix
import cmix.sklearn
import cmix.testing
from cmix.description import Description, show

SECTIONS = {
    "Models": "Mixture SelectionModel OutlierModel",
    "Families": "GaussianNIW NormalInverseGamma GaussianDiagonal Normal PoissonGamma BinomialBeta CategoricalDirichlet "
    "VonMises Transformed Logit Asinh Independent ComponentFamily DataSummary",
    "Weights": "DirichletProcess PitmanYor Dirichlet",
    "Constraints": "Constraint Interval Box Ball Simplex Polytope Polygon Indicator",
    "Selection functions": "Threshold Probit Logistic SelectionFunction",
    "Posteriors": "Posterior DensityPosterior MixturePosterior SelectionPosterior OutlierPosterior",
    "Results": "Summary PredictiveCheck Mass",
    "Functions": "mass load get_include",
    "Errors": "InputError RunawayError ExtensionError Interrupted",
    "Warnings": "ConvergenceWarning DataWarning ThresholdWarning IdentifiabilityWarning MassWarning",
}


def signature(function) -> str:
    parts = []
    for name, parameter in inspect.signature(function).parameters.items():
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if name != "self":
            parts.append(stars + name + ("" if parameter.default is parameter.empty else f"={show(parameter.default)}"))
    return f"({', '.join(parts)})"


def entry(level: int, name: str, call: str, docstring: str) -> str:
    return f"{'#' * level} `{name}`\n\n```text\n{name}{call}\n\n{inspect.cleandoc(docstring)}\n```\n"


def document(name: str, thing) -> list[str]:
    if not inspect.isclass(thing):
        return [entry(3, name, signature(thing), thing.__doc__)]
    is_built = issubclass(thing, Description) or thing is cmix.sklearn.ConstrainedMixture
    entries = [entry(3, name, signature(thing.__init__) if is_built else "", thing.__doc__)]
    for member, value in vars(thing).items():
        target = getattr(value, "fget", None) or getattr(value, "func", None) or getattr(value, "__func__", value)
        if member[0] != "_" and inspect.isfunction(target) and target.__doc__:
            call = signature(getattr(thing, member)) if callable(getattr(thing, member)) else ""
            entries.append(entry(4, f"{thing.__name__}.{member}", call, target.__doc__))
    return entries


def reference() -> str:
    listed = " ".join(SECTIONS.values()).split()
    assert sorted([*listed, "plot"]) == sorted(cmix.__all__), "every public name needs a section"
    parts = ["# API reference\n", "Generated from the docstrings by `make docs`. Names not listed here are private.\n"]
    for title, names in SECTIONS.items():
        parts += [
            f"## {title}\n",
            *(text for name in names.split() for text in document(f"cmix.{name}", getattr(cmix, name))),
        ]
    for module in (cmix.plot, cmix.sklearn, cmix.testing):
        parts += [f"## `{module.__name__}`\n", inspect.cleandoc(module.__doc__).replace("``", "`") + "\n"]
        parts += [
            text for name in module.__all__ for text in document(f"{module.__name__}.{name}", getattr(module, name))
        ]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
