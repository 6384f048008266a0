"""Groups' labels as people have them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_draws

import cmix

MODEL = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(upper=9))
BRIEF = {"draws": 5, "warmup": 5, "thin": 1, "chains": 1, "rng": 0}
X = np.array([0.1, 5.2, 0.3, 5.4, 2.5, 0.6])
TEXT = ["b", "a", "b", "a", "c", "b"]


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        (tuple(TEXT), ("a", "b", "c")),
        (np.array(TEXT, dtype="S1"), ("a", "b", "c")),
        (pd.Series(TEXT), ("a", "b", "c")),
        (pd.DataFrame({"arm": TEXT}), ("a", "b", "c")),
        (pl.Series(TEXT), ("a", "b", "c")),
        (pa.array(TEXT), ("a", "b", "c")),
        (pa.chunked_array([pa.array(TEXT).dictionary_encode()]), ("a", "b", "c")),
        (np.array([10, 9, 10, 9, 11, 10]), (9, 10, 11)),
        (pd.array([10, 9, 10, 9, 11, 10], dtype="Int64"), (9, 10, 11)),
        ([0.5, 0.25, 0.5, 0.25, "other", 0.5], (0.25, 0.5, "other")),
        (pd.Categorical(["mid", "lo", "mid", "lo", "hi", "mid"], ["none", "lo", "mid", "hi"]), ("lo", "mid", "hi")),
        (pl.Series(["y", "z", "y", "z", "x", "y"], dtype=pl.Enum(["z", "y", "x"])), ("z", "y", "x")),
        (pd.cut([15, 5, 15, 5, 150, 15], [0, 9, 100, 200]), ("(0, 9]", "(9, 100]", "(100, 200]")),
    ],
    ids=lambda value: type(value).__name__,
)  # fmt: skip
def test_every_container_gives_the_same_groups(groups, labels):
    posterior = MODEL.fit(X, groups=groups, **BRIEF)
    assert posterior.groups == labels
    assert_same_draws(posterior, MODEL.fit(X, groups=TEXT, **BRIEF))
    np.testing.assert_array_equal(posterior.pdf(X, groups=groups)[[1, 3]], posterior.group(labels[0]).pdf(X[[1, 3]]))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table], ids=lambda make: make.__module__)
def test_groups_may_name_a_column(make):
    table = make({"arm": TEXT, "x": X})
    posterior = MODEL.fit(table, groups="arm", **BRIEF)
    assert_same_draws(posterior, MODEL.fit(X, groups=TEXT, **BRIEF))
    np.testing.assert_array_equal(posterior.logpdf(table, groups="arm"), posterior.logpdf(X, groups=TEXT))


def test_labels_are_matched_by_their_index():
    table = pd.DataFrame({"arm": TEXT, "x": X})
    posterior = MODEL.fit(table.x, groups=table.arm.sort_values(), **BRIEF)
    assert_same_draws(posterior, MODEL.fit(X, groups=TEXT, **BRIEF))
    np.testing.assert_array_equal(posterior.cdf(table.x, groups=table.arm[::-1]), posterior.cdf(X, groups=TEXT))


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: cmix.Observations(x, counts=np.full(len(x), 2))])
def test_labels_follow_their_rows_past_those_that_are_dropped(wrap):
    posterior = MODEL.fit(
        wrap(np.insert(X, [0, 3], 99)), groups=["0", *TEXT[:3], "c", *TEXT[3:]], outside="drop", **BRIEF
    )
    assert posterior.groups == ("a", "b", "c")
    assert_same_draws(posterior, MODEL.fit(wrap(X), groups=TEXT, **BRIEF))


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        (TEXT[1:], {}, "5 labels, but X has 6 rows"),
        (["a", "a", None, "b", "b", "b"], {}, "no label in row 2"),
        (np.array([1, 1, 2, np.nan, 2, 2]), {}, "no label in row 3"),
        (np.ma.masked_equal([1, 9, 2, 1, 2, 2], 9), {}, "no label in row 1"),
        (pd.Series(["a", pd.NA, "a", "b", "b", "b"], dtype="string"), {}, "no label in row 1"),
        (pl.Series(["a", "a", "a", "b", None, "b"]), {}, "no label in row 4"),
        ("arm", {}, "name a column of X"),
        (np.ones((6, 2)), {}, "join several columns"),
        ([(1, 2)] * 6, {}, "join several columns"),
        (TEXT, {"sampler": "crp"}, "stick-breaking"),
        (TEXT, {"n_rejected": 3}, "which group"),
    ],
)
def test_bad_groups_are_named(groups, options, message):
    with pytest.raises(cmix.InputError, match=message):
        MODEL.fit(X, groups=groups, **BRIEF | options)


def test_there_is_a_limit_on_their_number():
    x = np.linspace(0, 1, 2001)
    with pytest.raises(cmix.InputError, match="2,001 groups"):
        MODEL.fit(x, groups=x, **BRIEF)


def test_bad_questions_are_named():
    posterior = MODEL.fit(X, groups=TEXT, **BRIEF)
    for ask, message in [
        (lambda: posterior.group("d"), "no group 'd'.*'a', 'b', 'c'.*new_group"),
        (lambda: posterior.pdf([1, 2], groups=["a", 0]), "no group 0"),
        (lambda: posterior.pdf([1, 2, 3], groups=["a", "b"]), "2 labels for 3 rows"),
        (lambda: posterior.sample(3, groups=["a", "b"]), "leave n out"),
        (lambda: posterior.labels(groups=TEXT), "needs X"),
        (lambda: posterior.group("a").group("a"), "no groups"),
        (lambda: MODEL.fit(X, **BRIEF).pdf([1], groups=["a"]), "no groups"),
    ]:
        with pytest.raises(cmix.InputError, match=message):
            ask()
