"""The sections of the gallery, by what a reader has. Every example stands in one."""

from typing import NamedTuple


class Section(NamedTuple):
    folder: str
    title: str
    about: str
    scripts: tuple[str, ...]


SECTIONS = (
    Section(
        "boundary",
        "A boundary",
        "Only what fell inside a region or above a limit was recorded. See :doc:`/constraints`.",
        ("demo", "chicago", "fire_claims"),
    ),
    Section(
        "non-detects",
        "Non-detects, bins and gaps",
        "Some values are known only to lie in an interval, or not at all. See :doc:`/observations`.",
        ("copper_zinc", "rituximab", "pearson_crabs", "ozone"),
    ),
    Section(
        "lifetimes",
        "Lifetimes",
        "People join a study late, and leave it alive. See :doc:`/observations` and :doc:`/questions`.",
        ("channing_house", "colon", "myeloma"),
    ),
    Section(
        "survey",
        "A survey",
        "The chance of being recorded depends on the value, which may have an error. See :doc:`/selection`.",
        (
            "neutron_stars",
            "hipparcos",
            "efron_petrosian_quasars",
            "selection_threshold",
            "selection_probit",
            "selection_5d",
        ),
    ),
    Section(
        "groups",
        "Groups to compare",
        "Each row has a label, such as case or control. See :doc:`/groups`, and the trial under Lifetimes.",
        ("pbc", "kerinci"),
    ),
    Section(
        "regression",
        "A regression",
        "The response depends on covariates, and its errors need not be normal. See :doc:`/covariates`.",
        ("mroz", "tone", "outliers"),
    ),
    Section(
        "shapes",
        "Shapes and clusters",
        "Every row was seen, and the question is their shape. See :doc:`/families` and :doc:`/populations`.",
        ("enzyme", "galaxy", "heights", "crashes", "wind"),
    ),
    Section(
        "method",
        "The method's experiments",
        "These repeat Sudyanti and Rao's study of the cap on imputed rejections. See :doc:`/reproductions`.",
        ("paper_interval", "paper_island", "paper_cytometry", "paper_chicago"),
    ),
)

#: Each example's folder in the gallery, in the gallery's order.
FOLDERS = {script: section.folder for section in SECTIONS for script in section.scripts}
