import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from subband import SubbandError
from subband._kernels.threads import in_parallel
from subband.corpus._run.executor import Outcome, run_jobs
from subband.design._errors import warn

# The jobs are local functions, which travel to the workers whole: those cannot import this file.


@pytest.mark.parametrize("threads", [1, 2])
def test_results_errors_and_warnings_stay_with_their_items(threads):
    def work(number):
        if number == 1:
            raise SubbandError("One is refused.")
        if number == 2:
            warn("Two is doubtful.")
        return 12 // number

    outcomes = dict(run_jobs(work, range(4), threads=threads))
    assert "ZeroDivisionError" in outcomes.pop(0).error
    assert outcomes == {
        1: Outcome(error="One is refused."),
        2: Outcome(6, warnings=("Two is doubtful.",)),
        3: Outcome(4),
    }


def test_a_job_that_kills_its_process_fails_alone():
    outcomes = dict(run_jobs(lambda n: os._exit(1) if n == 1 else -n, range(6), threads=2))
    assert "died" in outcomes.pop(1).error
    assert outcomes == {n: Outcome(-n) for n in (0, 2, 3, 4, 5)}


def test_closing_the_run_unwinds_the_jobs_under_way(tmp_path):
    def work(name):
        if name == "quick":
            while not (tmp_path / "partial").exists():
                time.sleep(0.01)
            return
        try:
            (tmp_path / "partial").touch()
            time.sleep(60)
            (tmp_path / "finished").touch()
        finally:
            (tmp_path / "partial").unlink()

    with closing(run_jobs(work, ["slow", "quick"], threads=2)) as outcomes:
        assert next(outcomes) == ("quick", Outcome())
    assert not list(tmp_path.iterdir())


def test_jobs_on_threads_keep_their_own_warnings_and_those_of_their_pools():
    all_are_inside = threading.Barrier(4, timeout=20)

    def work(number):
        all_are_inside.wait()
        list(in_parallel(warn, [f"{number} a", f"{number} b"], threads=2))
        all_are_inside.wait()

    with ThreadPoolExecutor(4) as pool:
        outcomes = pool.map(lambda number: next(run_jobs(work, [number])), range(4))
    for number, outcome in outcomes:
        assert sorted(outcome.warnings) == [f"{number} a", f"{number} b"]
