"""Import ArviZ, nutpie and PyTensor: no sooner than needed, and even where the home folder is read-only."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

from bayescorr._base.process import ignoring, one_thread


def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayescorr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def _setting(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def import_arviz() -> Any:
    """ArviZ 0.23 announces its successor, and notes that in the user's cache folder, without a lock."""
    with one_thread(), ignoring(category=FutureWarning):
        try:
            return import_module("arviz")
        except OSError:
            with _setting("XDG_CACHE_HOME", _scratch_folder()):
                return import_module("arviz")


class _Deferred(ModuleType):
    """Stands for ArviZ, and imports it when it is first used."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get("arviz") is not self:
            return getattr(import_arviz(), name)
        if name == "InferenceData":  # in nutpie's annotations
            return Any
        raise AttributeError(name)


def import_nutpie() -> Any:
    """nutpie imports ArviZ, which takes longer than most runs do, only to convert a trace. We take the raw one."""
    with one_thread():
        if "nutpie" not in sys.modules and sys.modules.setdefault("arviz", stand_in := _Deferred("arviz")) is stand_in:
            try:
                with suppress(AttributeError, ImportError):  # a version that wants more of ArviZ
                    return import_module("nutpie")
            finally:
                del sys.modules["arviz"]
            import_arviz()
    return import_module("nutpie")


def _pytensor_has_a_folder() -> bool:
    chosen = "compiledir" in os.environ.get("PYTENSOR_FLAGS", "") or "PYTENSORRC" in os.environ
    if chosen or os.name == "nt" or os.path.exists(os.path.expanduser("~/.pytensorrc")):
        return True
    try:
        os.makedirs(default := os.path.expanduser("~/.pytensor"), exist_ok=True)
    except OSError:
        return False
    return os.access(default, os.W_OK)


def prepare_for_pymc() -> None:
    """Import what PyMC will, in a way that works."""
    import_arviz()
    if "pytensor" not in sys.modules and not _pytensor_has_a_folder():
        flags = filter(None, [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={_scratch_folder()}"])
        with _setting("PYTENSOR_FLAGS", ",".join(flags)):
            import_module("pytensor")
