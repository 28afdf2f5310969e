"""Ctrl-C in the middle of drawing a progress bar must not leave other threads waiting."""

from tests.cases import ROOT, python

SCRIPT = """
import io, sys, threading, time
from tqdm import tqdm
from tests.cases import model_for

class Terminal(io.StringIO):
    armed = False

    def isatty(self):
        return True

    def write(self, text):
        if self.armed and threading.current_thread() is threading.main_thread():
            self.armed = False
            time.sleep(0.3)  # until the other thread wants to draw too
            raise KeyboardInterrupt
        return super().write(text)

def interrupt(task):
    sys.stderr.armed = True
    try:
        task()
    except KeyboardInterrupt:
        print("stopped")

mle = model_for("normal").fit_mle()
sys.stderr = Terminal()
interrupt(lambda: mle.bootstrap(2_000_000, n_jobs=2))
interrupt(tqdm(total=1, delay=9).refresh)  # a bar of the user's own
interrupt(lambda: mle.bootstrap(2_000_000, n_jobs=2))
"""


def test_an_interrupted_bar_blocks_neither_this_run_nor_the_next():
    assert python(SCRIPT, cwd=ROOT, timeout=300).split() == ["stopped"] * 3
