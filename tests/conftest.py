import gc
import os

import hypothesis
import matplotlib
import pandas as pd
import pytest
from helpers import ROOT, import_file

matplotlib.use("Agg")
examples = import_file(ROOT / "examples" / "common.py")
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
    if not examples.DATA.is_dir():
        pytest.skip("the public data sets are absent: docs/data.md says where they come from, and where to put them")
    return examples.DATA


@pytest.fixture(scope="session")
def read():
    def table(name):
        if not (path := examples.DATA / f"{name}.csv").exists():
            pytest.skip(examples.missing_message(path))
        return pd.read_csv(path)

    return table


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
