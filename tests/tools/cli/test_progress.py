"""The bar that a terminal gets."""

import io
import sys
import time

import pytest

from subband.tools._cli import terminal


@pytest.fixture
def screen(monkeypatch):
    def attach():
        monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
        screen.isatty = lambda: True
        return screen

    monkeypatch.setenv("TERM", "xterm")
    return attach


def test_short_work_gets_no_bar(screen, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE_SECONDS", 600)
    shown = screen()
    with terminal.progress_bar("Coding") as advance:
        advance(1, 4)
    assert not shown.getvalue()


def test_long_work_shows_how_far_it_is(screen, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE_SECONDS", 0.01)
    shown, deadline = screen(), time.monotonic() + 60
    with terminal.progress_bar("Coding") as advance:
        advance(1, 4)
        while "25%" not in shown.getvalue() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert "25%" in shown.getvalue()
    assert sys.stderr is shown
