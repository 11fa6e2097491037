"""Check the manual against the code: the names that it cites, and its table of arguments."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist, cityblock

from sklearn_fof import FriendsOfFriends
from sklearn_fof._metrics.registry import METRIC_BY_NAME

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["internals", "contributing"])
def test_the_files_and_functions_that_a_page_names_exist(page):
    if not (ROOT / "doc").exists():
        pytest.skip("The tests are outside a checkout.")
    text = (ROOT / "doc" / f"{page}.rst").read_text("utf-8")
    references = re.findall(r"``(_[\w/]+\.py)(?:: ([\w.]+))?``", text)
    assert references
    for file, name in references:
        source = (ROOT / "sklearn_fof" / file).read_text("utf-8")
        for part in filter(None, name.split(".")):
            assert re.search(rf"(def|class) {part}\b", source), f"{file} has no {part}."


N_ROWS = 8

# The arguments of the estimator, and of its ``fit``, for each row of the manual's table.
ARGUMENTS = {
    "``min_samples``": ({"min_samples": 2}, {}),
    "``min_cluster_size``": ({"min_cluster_size": 2}, {}),
    "``mode``": ({"mode": "approximate"}, {}),
    "``linkable``": ({}, {"linkable": np.arange(N_ROWS) > 1}),
    "``attachable``": ({}, {"attachable": np.arange(N_ROWS) < 2}),
    "``must_link``": ({}, {"must_link": np.arange(N_ROWS) // 2}),
    "``within``": ({}, {"within": np.arange(N_ROWS) // 4}),
    "``length_scale``": ({}, {"length_scale": np.arange(N_ROWS) + 1.0}),
    "``feature_scale``": ({"feature_scale": [1, 2]}, {}),
    "``relative``": ({"relative": True}, {}),
    "``boxsize``": ({"boxsize": 3}, {}),
    "a tilted ``boxsize``": ({"boxsize": [[3, 0], [1, 3]]}, {}),
    "``predict``": ({}, {}),
    "on Dask": ({}, {}),
}
METRIC_PARAMS = {
    "minkowski": {"p": 3},
    "p": {"p": 3},
    "seuclidean": {"V": [1, 2]},
    "mahalanobis": {"VI": [[1, 0.5], [0.5, 1]]},
}


def compatibility_table():
    """Return the manual's table of arguments and metrics, as a dict of rows by column."""
    if not (ROOT / "doc").exists():
        pytest.skip("The tests are outside a checkout.")
    text = (ROOT / "doc" / "metrics.rst").read_text("utf-8")
    lines = text.partition(".. csv-table::")[2].split("\n\n")[1].splitlines()
    header, *rows = csv.reader(map(str.strip, lines), skipinitialspace=True)
    return {
        column: {row[0]: {"yes": True, "no": False}[row[k]] for row in rows}
        for k, title in enumerate(header[1:], 1)
        for column in title.split(", ")
    }


def works(row, metric, on_dask):
    """Return whether a fit works with a row's arguments. If not, the error must give the cause."""
    params, fit_arguments = ARGUMENTS[row]
    X = np.random.default_rng(0).random((N_ROWS, 2))
    X, estimator = cdist(X, X) if metric == "precomputed" else X, FriendsOfFriends
    if on_dask:
        X = pytest.importorskip("dask.array").from_array(X)
        estimator = pytest.importorskip("sklearn_fof.distributed").DaskFriendsOfFriends
    fof = estimator(0.1, metric=metric, metric_params=METRIC_PARAMS.get(metric), **params)
    try:
        fof.fit(X, **fit_arguments)
        labels = fof.predict(X) if row == "``predict``" else fof.labels_
    except (ValueError, TypeError, AttributeError, NotImplementedError) as error:
        if ("metric" if row == "on Dask" else row.split("``")[1]) not in str(error):
            raise
        return False
    assert np.shape(labels) == (N_ROWS,)
    return True


@pytest.mark.filterwarnings("ignore::sklearn_fof.LikelyMistakeWarning")
@pytest.mark.parametrize("metric", [*METRIC_BY_NAME, cityblock])
def test_the_table_of_arguments_is_right_for_every_metric(metric):
    table = compatibility_table()
    name = metric if callable(metric) else METRIC_BY_NAME[metric].name
    found = {row: works(row, metric, on_dask=row == "on Dask") for row in ARGUMENTS}
    assert found == table.get(name, table["all others"])


def test_the_table_of_arguments_is_right_on_dask():
    expected = compatibility_table()["on Dask"]
    assert {row: works(row, "euclidean", on_dask=True) for row in ARGUMENTS} == expected
