import os
import signal
import time

import numpy as np

import subband
from subband.tools._fuzz import cases, sandbox, seeds


def misbehave(number):
    if number == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    if number == 3:
        time.sleep(60)
    try:
        return str(np.empty(number << 31, np.uint8).size)
    except MemoryError:
        return "capped"


def test_the_sandbox_reports_a_crash_and_a_hang_and_goes_on(monkeypatch):
    monkeypatch.setattr(sandbox, "SECONDS", 1)
    assert dict(sandbox.verdicts(misbehave, range(5), workers=2)) == {
        0: "0",
        1: "crash (status -9)",
        2: "capped",
        3: "over 1 s",
        4: "capped",
    }


def test_a_decoder_that_accepts_damage_is_a_fault(monkeypatch):
    stream = subband.encode(np.eye(9, dtype=np.uint8), effort="fast")
    trial = cases.Cases([stream], [])
    assert trial.verdict("damaged", 0) == "refused"
    monkeypatch.setattr(cases, "decode", lambda *data, **options: None)
    assert "passed for intact" in trial.verdict("damaged", 0)


def test_spoiled_image_and_bank_files_are_read_or_refused():
    trial = cases.Cases([], seeds.files())
    assert {trial.verdict("files", number) for number in range(300)} == {"decoded", "refused"}
