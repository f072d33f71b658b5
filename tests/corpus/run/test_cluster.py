import socket
import time
import warnings

import pytest

from subband import SubbandError, SubbandWarning
from subband.corpus import evaluate
from subband.corpus._run import executor
from subband.tools._benchmark.cluster import loopback_cluster

pytest.importorskip("distributed")

WISHES = {"bank": ["lp-8x16", "pywt:bior4.4"], "against": "jpeg2000", "cache": False}


def test_results_are_the_same_everywhere_and_survive_a_killed_worker(photos, tmp_path):
    (photos / "cut.png").write_bytes((photos / "coffee.png").read_bytes()[:3000])
    expected = evaluate(photos, **WISHES, threads=1)
    assert evaluate(photos, **WISHES, threads=2) == expected

    with loopback_cluster(2, tmp_path) as cluster:
        assert evaluate(photos, **WISHES, scheduler=cluster.address) == expected

        def kill_midway(done, total):
            if done == 3:
                cluster.workers[0].kill()

        result = evaluate(photos, **WISHES, scheduler=cluster.address, progress=kill_midway)
        assert cluster.workers[0].wait(10) != 0
        assert result == expected


def test_the_death_of_the_last_worker_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(executor, "_PATIENCE_SECONDS", 0.1)
    with loopback_cluster(1, tmp_path) as cluster, warnings.catch_warnings():
        warnings.simplefilter("error", SubbandWarning)
        outcomes = executor.run_jobs(time.sleep, [0.5] * 100, scheduler=cluster.address)
        assert next(outcomes)[1] == executor.Outcome()
        cluster.workers[0].kill()
        with pytest.raises(SubbandWarning, match="Waiting for a worker"):
            list(outcomes)


def test_a_scheduler_that_does_not_answer_is_named(photos, monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(SubbandError, match=f"No Dask scheduler answers at '{address}'"):
            evaluate(photos, **WISHES, scheduler=address)
