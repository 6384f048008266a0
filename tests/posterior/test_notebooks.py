"""What a notebook shows: tables, in which a user's names stay text."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, l_points, line_points

import cmix

NAMES = ["<script>alert(1)</script>", 'cost in $ & "tax" in $']


def parsed(thing):
    """The markup as a tree, which a stray < or & would prevent, and the text of its table's cells."""
    tree = ElementTree.fromstring(thing._repr_html_().replace("<br>", "<br/>"))
    assert "mathjax_ignore" in tree.get("class")
    assert not list(tree.iter("script"))
    return tree, [[cell.text or "" for cell in row] for row in tree.iter("tr")]


@pytest.fixture(scope="module")
def posterior():
    return cmix.Mixture(cmix.GaussianNIW()).fit(pd.DataFrame(l_points(), columns=NAMES), **QUICK)


def test_a_posterior_is_a_table_of_what_was_fitted(posterior):
    rows = dict(parsed(posterior)[1])
    assert rows["columns"] == ", ".join(NAMES)
    assert rows["model"] == repr(posterior.model)
    assert rows["chains"].startswith("2 of 40 draws")
    assert rows["draws"].split(", ") == list(posterior.draws)


def test_every_kind_of_posterior_has_a_table():
    x, y, error = line_points()
    for fit in (
        cmix.OutlierModel().fit(x, y, error, **QUICK),
        cmix.SelectionModel(cmix.Normal(), cmix.Interval(-1)).fit(x, **QUICK),
    ):
        assert list(dict(parsed(fit)[1])) == ["model", "data", "chains", "draws"]


def test_a_summary_has_a_cell_for_each_figure(posterior):
    summary = posterior.summary()
    header, *rows = parsed(summary)[1]
    assert [row[0] for row in rows] == list(summary)
    for row in rows:
        assert float(row[header.index("mean")]) == pytest.approx(summary[row[0]]["mean"], rel=1e-3)
        assert float(row[header.index("R-hat")]) == pytest.approx(summary[row[0]]["r_hat"], abs=1e-3)


def test_the_names_heading_and_notes_of_a_summary_stay_text():
    draws = np.random.default_rng(0).normal(size=(2, 20))
    tree, cells = parsed(cmix.Summary(dict.fromkeys(NAMES, draws), NAMES, NAMES[::-1]))
    assert [row[0] for row in cells[1:]] == NAMES
    assert [list(paragraph.itertext()) for paragraph in tree.iter("p")] == [NAMES, NAMES[::-1]]
