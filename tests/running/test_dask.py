"""A real cluster of two worker processes on the loopback interface."""

import os
import signal
import time
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import L_SHAPE, assert_same_draws, l_points

import cmix
from cmix.running.dask import RemoteChunks, remote_chunks

pytestmark = pytest.mark.xdist_group("dask")
X = l_points(3000)
OPTIONS = {"draws": 8, "warmup": 6, "thin": 1, "chains": 2, "rng": 0, "shard_size": 400}
MODEL = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE))


@pytest.fixture(scope="module")
def running():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(running):
    yield running
    deadline = time.monotonic() + 20
    while (keys := list(running.cluster.scheduler.tasks)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not keys, "keys were left on the cluster"


def at_sweep(monkeypatch, number, action):
    original, calls = RemoteChunks.map, []

    def counted(self, *arguments):
        calls.append(None)
        if len(calls) == number:
            action()
        return original(self, *arguments)

    monkeypatch.setattr(RemoteChunks, "map", counted)


@pytest.mark.parametrize("truncate", ["mixture", "components"])
@pytest.mark.long_except("mixture")
def test_an_array_gives_the_local_draws(client, truncate):
    model = cmix.Mixture(MODEL.family, MODEL.constraint, truncate=truncate)
    remote = model.fit(da.from_array(X, chunks=(700, 1)), executor=client, **OPTIONS)
    assert_same_draws(remote.extend(2, executor=client), model.fit(X, **OPTIONS | {"draws": 10}))


@pytest.mark.long
def test_groups_may_name_a_column_of_a_frame(client):
    frame = pd.DataFrame(X, columns=["east", "north"]).assign(side=np.where(X[:, 0] > 1, "right", "left"))
    remote = MODEL.fit(dd.from_pandas(frame, npartitions=3), groups="side", executor=client, **OPTIONS)
    assert remote.groups == ("left", "right")
    assert_same_draws(remote, MODEL.fit(X, groups=frame["side"].to_numpy(), **OPTIONS))


@pytest.mark.long
def test_a_frame_is_checked_and_fitted_where_it_lies(client, tmp_path):
    frame = pd.DataFrame(np.insert(X, 1234, [9, 9], axis=0), columns=["east", "north"])
    lazy = dd.from_pandas(frame, npartitions=3)
    with pytest.raises(cmix.InputError, match="1 of 3001 rows .* row 1234"):
        MODEL.fit(lazy, executor=client, **OPTIONS)
    remote, local = MODEL.fit(lazy, outside="drop", executor=client, **OPTIONS), MODEL.fit(X, **OPTIONS)
    assert_same_draws(remote, local)
    np.testing.assert_allclose(remote.logpdf(lazy[["north", "east"]]), local.logpdf(frame))
    np.testing.assert_array_equal(remote.labels(), local.labels())
    remote.save(tmp_path / "fit.cmix")
    with pytest.raises(cmix.InputError, match="data="):
        cmix.load(tmp_path / "fit.cmix").extend(1)
    assert_same_draws(cmix.load(tmp_path / "fit.cmix", data=X).extend(1), local.extend(1))


def test_whole_chains_run_on_the_cluster(client):
    options = OPTIONS | {"shard_size": None, "sampler": "crp"}
    assert_same_draws(MODEL.fit(X[:200], executor=client, **options), MODEL.fit(X[:200], **options))


def test_what_cannot_be_sharded_is_refused(client):
    with pytest.raises(cmix.InputError, match="use sampler='stick-breaking'"):
        MODEL.fit(da.from_array(X), sampler="crp", executor=client)


def test_an_interrupted_fit_leaves_nothing(client, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    at_sweep(monkeypatch, 5, interrupt)
    with pytest.raises(cmix.Interrupted):
        MODEL.fit(da.from_array(X), executor=client, **OPTIONS)


def test_a_failed_fit_leaves_nothing(client):
    model = cmix.Mixture(MODEL.family, cmix.Indicator(lambda X: np.ones(len(X) - (X.min() < 0))))
    with pytest.raises(cmix.ExtensionError, match="shape"):
        model.fit(da.from_array(X), executor=client, **OPTIONS | {"warmup": 0})


def _elsewhere(caller):
    def check(block):
        assert os.getpid() != caller, "the rows were computed by the caller"
        return block

    return check


@pytest.mark.long
def test_the_fits_own_client_serves_later_calls(client):
    rows = da.from_array(X, chunks=700).map_blocks(_elsewhere(os.getpid()), meta=X[:0])
    remote, local = MODEL.fit(rows, executor=client, **OPTIONS), MODEL.fit(X, **OPTIONS)
    assert_same_draws(remote.extend(2), local.extend(2))
    np.testing.assert_array_equal(remote.labels(), local.labels())


def test_rows_whose_order_changes_are_refused(client):
    shuffled = da.from_array(X, chunks=700).map_blocks(lambda rows: np.random.default_rng().permutation(rows))
    with pytest.raises(cmix.InputError, match="another order.*persist"):
        MODEL.fit(shuffled, executor=client, **OPTIONS)


def test_an_array_is_sent_as_data_and_not_in_the_graph(client):
    # A worker's rows are 24 kB. Their labels and a few components, which do travel, are far less.
    model = cmix.Mixture(MODEL.family, MODEL.constraint, cmix.Dirichlet(4))
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "20kB"}), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        assert_same_draws(model.fit(X, executor=client, **OPTIONS), model.fit(X, **OPTIONS))


@pytest.mark.parametrize("rows", [da.from_array(X, chunks=700), X], ids=["dask", "numpy"])
@pytest.mark.long
def test_a_lost_worker_changes_no_draw(client, monkeypatch, rows):
    client.wait_for_workers(2)
    workers = client.run(os.getpid)
    victim = max(workers)
    at_sweep(monkeypatch, 12, lambda: os.kill(workers[victim], signal.SIGKILL))
    assert_same_draws(MODEL.fit(rows, executor=client, **OPTIONS), MODEL.fit(X, **OPTIONS))
    assert workers[victim] not in client.run(os.getpid).values()


def test_a_worker_keeps_what_it_remembers_of_its_chunks(client):
    def count_visits(visits, _chunk, shards, _argument):
        visits[shards.start] = visits.get(shards.start, 0) + 1
        return visits[shards.start]

    client.wait_for_workers(2)
    with remote_chunks(np.zeros((200_000, 2)), 100_000, client, {}) as chunks:
        for visit in (1, 2, 3):
            assert chunks.map(count_visits, [None, None]) == [visit, visit]
            client.amm.run_once()
            time.sleep(0.2)
