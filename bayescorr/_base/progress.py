"""One progress bar for every long loop."""

from __future__ import annotations

import sys
import threading
from typing import Any

from tqdm import tqdm

from bayescorr._base.process import is_writable


class _Bar(tqdm):
    """A bar that several threads update, and that Ctrl-C may interrupt.

    tqdm never releases its process-wide lock if Ctrl-C arrives while it draws, and every other thread that draws then
    waits for ever. So this bar has a lock of its own, and always releases it.
    """

    _lock = threading.RLock()
    monitor_interval = 0  # no watching thread, which could hold the lock across a fork

    def refresh(self, nolock: bool = False, lock_args: Any = None) -> Any:
        with self._lock:
            return super().refresh(nolock=True)

    def display(self, msg: str | None = None, pos: int | None = None) -> Any:
        try:
            return super().display(msg, pos)
        except (OSError, ValueError):  # nobody is reading any more, which is no reason to lose the work
            self.disable = True
            return False


def progress_bar(total: int, label: str, show: bool | None, done: int = 0) -> Any:
    """A bar on standard error. It appears only once the work has taken half a second.

    With `show` None, it appears only in a terminal or a notebook.
    """
    possible = (show is None or show) and is_writable(sys.stderr)
    watched = possible and ("ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)())
    show = watched if show is None else possible
    pause = 0.2 if watched else 5.0  # a log file gets few updates
    return _Bar(
        total=total, initial=done, desc=label, disable=not show, delay=0.5, mininterval=pause, miniters=1, leave=False
    )
