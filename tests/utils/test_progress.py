"""The status line appears on a terminal only, and is cleared afterwards."""

import io
import sys
import threading

from intermodal._utils import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_detail = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        if "50 plans" in self.getvalue():
            self.has_detail.set()


def test_status_line_is_shown_on_terminal_and_cleared(monkeypatch):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.show_progress("Searching") as status:
        status.detail = "50 plans"
        assert terminal.has_detail.wait(60)
    *_, line, cleared, remainder = terminal.getvalue().split("\r")
    assert line.startswith("Searching: 00:")
    assert (cleared, remainder) == (" " * len(line), "")


def test_pipe_gets_no_status_line(monkeypatch):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", pipe := io.StringIO())
    with progress.show_progress("Searching"):
        pass
    assert pipe.getvalue() == ""
