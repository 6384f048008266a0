"""Awkward and damaged input gets a sound result or one of our own errors."""

import contextlib
import json
import warnings

import numpy as np
import pytest
from fits import fit
from helpers import assert_same_draws, rewrite
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cmix

SHORT = {"draws": 8, "warmup": 25, "thin": 1, "chains": 1, "rng": 0}
values = st.one_of(st.integers(0, 4).map(float), st.floats(-3, 3), st.floats(-1e12, 1e12), st.floats())
tables = st.one_of(
    *[
        arrays(float, st.tuples(st.integers(0, 9), st.integers(1, 3)), elements=kind)
        for kind in (values, st.floats(0, 3), st.integers(0, 5))
    ]
)
families = st.sampled_from(
    [cmix.GaussianNIW(), cmix.GaussianNIW(scale=1.0), cmix.NormalInverseGamma(), cmix.PoissonGamma(), cmix.Normal()]
)
regions = st.sampled_from([cmix.Box(0, np.inf), cmix.Box(-1, 5), ~cmix.Box(7, 8), cmix.Logistic(1, 2)])


@contextlib.contextmanager
def our_errors():
    with contextlib.suppress(cmix.InputError, cmix.RunawayError), warnings.catch_warnings():
        warnings.simplefilter("ignore", cmix.MassWarning)
        yield


def assert_sound(posterior):
    assert all(np.isfinite(draws).all() for draws in posterior.draws.values())
    assert "nan" not in str(posterior.summary())


@given(
    tables,
    families,
    st.none() | regions,
    st.sampled_from([cmix.DirichletProcess(), cmix.Dirichlet(3), cmix.PitmanYor(), cmix.DirichletProcess(1e-4, 2)]),
    st.sampled_from(["mixture", "components"]),
    st.sampled_from([{"sampler": "stick-breaking"}, {"sampler": "crp"}, {"shard_size": 2}, {"outside": "drop"}]),
)
def test_mixtures(X, family, region, weights, truncate, options):
    with our_errors():
        posterior = cmix.Mixture(family, region, weights, truncate).fit(X, max_proposals=10**5, **SHORT, **options)
        assert_sound(posterior)
        assert np.isfinite(posterior.logpdf(X)).sum() == len(X) - posterior.n_dropped or posterior.n_dropped
        assert np.isfinite(posterior.sample(5, rng=0)).all()
        assert np.isfinite(posterior.membership()).all()


@given(
    tables,
    families,
    regions | st.sampled_from([cmix.Probit(), cmix.Threshold(None, None)]),
    st.sampled_from(["auto", "augmentation"]),
)
def test_selection_models(X, family, selection, method):
    with our_errors():
        assert_sound(cmix.SelectionModel(family, selection).fit(X[:, :1], method=method, max_proposals=10**4, **SHORT))


@given(arrays(float, st.tuples(st.just(3), st.integers(0, 6)), elements=values))
def test_outlier_models(table):
    with our_errors():
        posterior = cmix.OutlierModel().fit(table[0], table[1], np.abs(table[2]) + 1e-3, **SHORT)
        assert_sound(posterior)
        assert np.isfinite(posterior.membership()).all()


edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 4),
        st.binary(max_size=3) | st.sampled_from([b"(", b")", b"[", b"]", b",", b"1e999", b"null"]),
    ),
    max_size=3,
)
documents = st.recursive(
    st.none()
    | st.integers()
    | st.floats()
    | st.sampled_from(["Polygon", "MultiPolygon", "Feature", "FeatureCollection"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["type", "coordinates", "features", "geometry"]), inner)
    ),
)
BOUNDARIES = [
    b'{"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": [[[[0, 0], [4, 0], [4, 3], [0, 0]]]]}}',
    b"MULTIPOLYGON (((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 2 1, 2 2, 1 1)), ((5 5, 6 5, 6 6, 5 5)))",
    "POLYGON Z ((0 0 1, 4 0 1, 0 4 1, 4 4 1))".encode("utf-16"),
]


def edited(content, changes):
    for place, length, new in changes:
        at = int(place * len(content))
        content = content[:at] + new + content[at + length :]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@given(st.sampled_from(BOUNDARIES) | documents.map(lambda document: json.dumps(document).encode()) | st.binary(), edits)
def test_boundary_files(folder, content, changes):
    (folder / "boundary").write_bytes(edited(content, changes))
    with our_errors():
        region = cmix.Polygon.from_file(folder / "boundary")
        assert region.geometry.is_valid
        assert region.contains(region.geometry.representative_point()).all()


@pytest.fixture(scope="module")
def saved(folder):
    found = {}
    for name in ("mixture", "component shards", "counts", "selection", "outliers"):
        posterior = fit(name, draws=4, chains=1)
        posterior.save(folder / "whole")
        found[name] = posterior, (folder / "whole").read_bytes()
    return list(found.values())


@given(st.integers(0, 4), edits, st.floats(0.3, 1) | st.just(1))
def test_damaged_bytes(folder, saved, which, changes, kept):
    posterior, content = saved[which]
    (folder / "damaged").write_bytes(edited(content, changes)[: int(kept * len(content)) + 3])
    with our_errors():
        assert_same_draws(cmix.load(folder / "damaged"), posterior)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield node, key
        yield from places(child)


@given(st.integers(0, 4), st.integers(0, 10**6), st.none() | st.integers(-2, 40) | st.text(max_size=2) | st.just([]))
def test_a_manifest_that_was_edited(folder, saved, which, place, value):
    def change(manifest, _members):
        everywhere = list(places(manifest))
        node, key = everywhere[place % len(everywhere)]
        node[key] = value

    (folder / "edited").write_bytes(saved[which][1])
    rewrite(folder / "edited", change)
    with our_errors():
        assert cmix.load(folder / "edited").extend(2).n_draws >= 3
