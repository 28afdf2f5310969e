"""Leave the user's process as it was found, whatever its threads and streams."""

from __future__ import annotations

import ast
import os
import re
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

_ROOM_FOR_BYTECODE = 50 * 2**20  # bytes
_lock = threading.RLock()


def _unlock_after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)


@contextmanager
def one_thread() -> Iterator[None]:
    """Let in one thread at a time, for work in pandas, ArviZ or matplotlib.

    These save and restore the process's warning filters, and two threads that overlap restore each other's.
    """
    with _lock:
        yield


class _InThread:
    """Stands for the pattern of a warning filter, and matches only in the thread that made it."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self.thread = pattern, threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread and re.match(self.pattern, text, re.S) is not None


@contextmanager
def filtering(action: str, pattern: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Filter some warnings in this thread alone. ``catch_warnings`` would hide those of other threads too."""
    matcher = _InThread(pattern)
    entry, filters = (action, matcher, category, None, 0), warnings.filters
    filters.insert(0, entry)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        matcher.thread = 0  # a copy that another thread has taken of the filters is now harmless
        for held in (filters, warnings.filters):
            with suppress(ValueError):
                held.remove(entry)  # type: ignore[attr-defined]


ignoring = partial(filtering, "ignore")


def is_writable(stream: Any) -> bool:
    """False for the standard streams of a service or a windowed program, which are None or closed."""
    try:
        stream.write("")
        stream.flush()
    except (AttributeError, OSError, ValueError):
        return False
    return True


def spare_bytecode_if_cramped() -> None:
    """Stop Python from caching modules where a cached file might not fit. This is for the command's own process.

    Python 3.11 keeps a .pyc file that it could write only in part, and that module never imports again.
    """
    room = float("inf")
    with suppress(OSError):
        room = shutil.disk_usage(Path(__file__).parent).free
    if sys.platform != "win32":
        import resource

        largest_file = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        room = room if largest_file == resource.RLIM_INFINITY else min(room, largest_file)
    if room < _ROOM_FOR_BYTECODE:
        sys.dont_write_bytecode = True


def can_start_workers() -> bool:
    """A daemon may have no children, and starting one flushes both standard streams."""
    import multiprocessing

    return not multiprocessing.current_process().daemon and is_writable(sys.stdout) and is_writable(sys.stderr)


def script_is_guarded() -> bool:
    """Whether a worker that imports the main script, as a spawned one does, would stop short of the present call."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    if script is None:  # a notebook or a prompt, which workers do not import
        return True
    frame, line = sys._current_frames().get(threading.main_thread().ident or 0), 0
    while frame is not None:
        if (frame.f_code.co_filename, frame.f_code.co_name) == (script, "<module>"):
            line = frame.f_lineno
        frame = frame.f_back
    try:
        statements = ast.parse(Path(script).read_bytes()).body
    except (OSError, SyntaxError, ValueError):
        return False
    return any(
        isinstance(guard, ast.If)
        and ast.unparse(guard.test) in ("__name__ == '__main__'", "'__main__' == __name__")
        and guard.lineno <= line <= (guard.body[-1].end_lineno or 0)
        for guard in statements
    )
