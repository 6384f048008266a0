import gc
import os
from pathlib import Path

import hypothesis
import matplotlib
import pandas as pd
import pytest

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "cmix",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("CMIX_EXAMPLES", 40)),
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("cmix")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if (quick := item.get_closest_marker("long_except")) and item.callspec.id not in quick.args:
            item.add_marker(pytest.mark.long)


def pytest_collection_finish():
    # The imported libraries are millions of objects, which every full collection would walk again.
    gc.freeze()


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("CMIX_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set CMIX_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def read(data_folder):
    return lambda name: pd.read_csv(data_folder / f"{name}.csv")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
