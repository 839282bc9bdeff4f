import io
import sys
from threading import Event

from lrfhss_core.report import progress_bar


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.shows_a_bar = Event()

    def isatty(self):
        return True

    def write(self, text):
        if "to go" in text:
            self.shows_a_bar.set()
        return super().write(text)


def test_a_bar_appears_during_one_long_step_and_hides_the_bars_inside_it(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress_bar("outer", 2), progress_bar("inner", 2):
        assert terminal.shows_a_bar.wait(120)
    assert "outer" in terminal.getvalue()
    assert "inner" not in terminal.getvalue()
