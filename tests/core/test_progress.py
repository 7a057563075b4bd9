import threading

import pytest

from celltruth.core import progress as module
from celltruth.core.progress import progress


def test_polled_work_needs_no_timer_and_only_the_outermost_shows(monkeypatch, capsys):
    monkeypatch.setattr(threading, "Timer", None)
    monkeypatch.setattr(module, "_DELAY", -1.0)
    with progress("Outer", 2, polled=True) as report, progress("Inner", 1) as report_inner:
        report_inner(1)
        report(1)
        report(2)
    assert capsys.readouterr().err == "Outer ...\n"


def test_silent_work_is_announced_by_the_timer_also_after_an_error(monkeypatch):
    with pytest.raises(ZeroDivisionError), progress("Failing"):
        raise ZeroDivisionError
    shown = threading.Event()
    monkeypatch.setattr(module, "_DELAY", 0.0)
    monkeypatch.setattr(module._ProgressBar, "show", lambda bar: shown.set())
    with progress("Waiting"):
        assert shown.wait(60)
