import os
import sys

import psutil
import pytest

import celltruth as ct
from celltruth.core.cluster import cluster as connect


@pytest.mark.slow
def test_calls_run_on_the_workers_which_listen_on_loopback_only(cluster):
    with connect(cluster.address) as (executor, _):
        assert executor.submit(os.getpid).result() in [worker.pid for worker in cluster.workers]
    alive = [psutil.Process(process.pid) for process in cluster.processes if process.poll() is None]
    assert {each.laddr.ip for process in alive for each in process.net_connections()} == {
        "127.0.0.1"
    }


def test_a_missing_extra_names_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with (
        pytest.raises(ct.InputError, match=r"pip install \"celltruth\[cluster\]\""),
        connect("tcp://127.0.0.1:1"),
    ):
        pass
