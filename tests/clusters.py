"""Start Dask clusters for the tests, on this machine only."""

import pytest


def start_cluster():
    """Return a cluster of two worker processes with one thread each, or skip without Dask.

    Use it as a context manager, which shuts it down. It listens only on 127.0.0.1.
    """
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler runs an HTTP server even without a dashboard. Port 0 is any free port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
