import copy
import io
import json
import pickle
import sys

import numpy as np
import pytest
from fits import FITS, PLANE, fit
from helpers import QUICK, ROOT, ExponentialGamma, assert_same_draws, line_points, rewrite
from scipy import stats

import cmix

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "posterior.cmix"


@pytest.mark.parametrize("name", FITS)
@pytest.mark.long_except("mixture", "components", "shards", "selection", "outliers")
def test_a_loaded_or_pickled_posterior_can_do_everything(name, path):
    posterior = fit(name)
    posterior.save(path)
    for again in (cmix.load(path), pickle.loads(pickle.dumps(posterior)), copy.deepcopy(posterior)):
        assert again.model == posterior.model
        assert_same_draws(again, posterior)
        assert_same_draws(again.extend(5), posterior.extend(5))
    assert str(again.summary()) == str(cmix.load(path).summary())


def test_an_alignment_and_column_names_are_kept(path):
    import pandas as pd

    frame = pd.DataFrame(PLANE, columns=["=östlich$", "../n\n"])
    aligned = FITS["mixture"][0].fit(frame, **QUICK).relabel()
    aligned.save(path)
    assert_same_draws(cmix.load(path), aligned)
    np.testing.assert_array_equal(cmix.load(path).logpdf(frame[frame.columns[::-1]]), aligned.logpdf(PLANE))


def recorded(pattern):
    """What each fixture gave in the release that saved it."""
    return {name: own for table in FIXTURES.glob(pattern) for name, own in json.loads(table.read_text()).items()}


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.cmix")), ids=lambda file: file.name)
def test_files_of_every_released_version_open(file):
    posterior, expected = cmix.load(file), recorded("*expected.json")[file.name]
    assert {name: posterior.draws[name].mean() for name in expected} == pytest.approx(expected)
    if released := recorded("*densities.json").get(file.name):
        # A mass that is sampled is good to 0.3% in each draw.
        np.testing.assert_allclose(posterior.logpdf(released["at"]), released["logpdf"], atol=0.005)
    longer = posterior.extend(3)
    assert longer.n_draws == posterior.n_draws + 3
    assert len(longer.summary()) > 1


def positive(X):
    return X[:, 0] > 0


def test_a_users_code_is_asked_for_and_checked(path):
    model = cmix.Mixture(ExponentialGamma(2, 1), cmix.Interval(upper=3) & cmix.Indicator(positive))
    posterior = model.fit(PLANE[:20, 0], **QUICK)
    posterior.save(path)
    with pytest.raises(cmix.InputError, match=r"your own ExponentialGamma.*family=\.\.\."):
        cmix.load(path)
    with pytest.raises(cmix.InputError, match=r"your own positive.*constraint=\.\.\."):
        cmix.load(path, family=model.family)
    for wrong in ({"family": ExponentialGamma(3, 1)}, {"constraint": lambda X: X[:, 0] > 1}):
        with pytest.raises(cmix.InputError, match="other values than in the fit"):
            cmix.load(path, model=model, **wrong)
    for parts in ({"model": model}, {"family": model.family, "constraint": positive}):
        assert_same_draws(cmix.load(path, **parts).extend(2), posterior.extend(2))


def test_a_users_curve(path):
    model = cmix.OutlierModel(lambda x, a: a * x + 1, {"a": stats.norm(0, 5)})
    posterior = model.fit(*line_points(), **QUICK | {"chains": 1})
    posterior.save(path)
    assert_same_draws(cmix.load(path, curve=model.curve), posterior)


def npy(array):
    np.save(buffer := io.BytesIO(), array, allow_pickle=True)
    return buffer.getvalue()


def a_summary_with_a_column_missing(manifest, members):
    members[f"{manifest['data']['fields']['summary']['fields']['sd']['array']}.npy"] = npy(np.ones(1))


def labels_beyond_the_components(manifest, members):
    block = manifest["chains"][0]["dict"]["state"]["dict"]["blocks"][0]["dict"]
    members[f"{block['labels']['array']}.npy"] = npy(np.full(100, 9999, np.int32))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest, members: manifest.update(version=4), "version 4.*upgrade cmix"),
        (lambda manifest, members: manifest["model"].update({"class": "this"}), "damaged"),
        (lambda manifest, members: manifest.update(settings={"scipy": "this", "args": [], "kwds": {}}), "damaged"),
        (lambda manifest, members: manifest.update(n_draws=41), "damaged"),
        (lambda manifest, members: members.update({"3.npy": npy(np.array([print]))}), "damaged"),
        (lambda manifest, members: members.pop("5.npy"), "damaged"),
        (a_summary_with_a_column_missing, "one value of each kind"),
        (labels_beyond_the_components, "belongs to no component"),
    ],
)
def test_a_file_that_cannot_be_trusted(path, change, message):
    fit("mixture").save(path)
    rewrite(path, change)
    with pytest.raises(cmix.InputError, match=message):
        cmix.load(path)
    assert "this" not in sys.modules


def test_the_limit_on_unpacked_size(path, monkeypatch):
    fit("mixture").save(path)
    rewrite(path, lambda manifest, members: members.update({"more.npy": bytes(20_000_000)}))
    monkeypatch.setenv("CMIX_MEMORY_GB", "0.01")
    with pytest.raises(cmix.InputError, match="unpacking the file would need"):
        cmix.load(path)


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, failure):
    fit("counts").save(path)
    old = path.read_bytes()

    def fail(*_arguments, **_keywords):
        # What a kill at this moment would leave behind.
        assert path.read_bytes() == old
        raise failure

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(type(failure)):
        fit("mixture").save(path)
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]
