"""Machine code on disk, valid only for the sources that it was compiled from.

Numba's own cache looks at the date of a function's own file, and so misses a change in what that function calls or
inlines. It also needs a writable folder, and its index can be corrupted by two processes at once. Here each
compiled signature is one self-contained file, which is replaced whole and sealed with a digest of all compiled sources.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_dir

from bayescorr._base import drafts

PACKAGE = Path(__file__).parent.parent
COMPILED = ("_engine", "_families", "_bootstrap")  # all compiled code, and every constant in it, is in these folders

_TOOLS = f"{sys.implementation.cache_tag} {numba.__version__} {llvmlite.__version__} {np.__version__}"
_SETTINGS = repr([getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")])


def _digest(*pieces: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(piece).digest() for piece in pieces)).digest()


_SOURCES = _digest(*(path.read_bytes() for folder in COMPILED for path in sorted((PACKAGE / folder).rglob("*.py"))))


def _folders(source: Path) -> list[Path]:
    """Where the code of a source file may be kept, in order of preference."""
    own = f"{source.parent.name}-{_digest(os.fsencode(source.parent)).hex()[:16]}"  # installs must not evict each other
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / own]
    user = Path(user_cache_dir("bayescorr", appauthor=False)) / own  # relative if there is no home folder
    return [source.parent / "__pycache__", *[user] * user.is_absolute()]


def _write(path: Path, content: bytes) -> bool:
    drafts.remove_abandoned(path)
    draft = drafts.draft_for(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.replace(draft, path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


class _Cache(NullCache):
    """What numba asks of a cache. Any folder may be read-only or absent, and any file stale or damaged."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.source = Path(function.__code__.co_filename)
        self.name = f"{self.source.stem}.{function.__name__}"
        self.identity = f"{function.__module__}.{function.__qualname__}"
        # With its own file as well, for a function that is defined elsewhere or imported after an upgrade.
        self.stamp = _digest(_SOURCES, self.source.read_bytes(), _TOOLS.encode(), _SETTINGS.encode())

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        key = f"{self.identity} {signature} {codegen.magic_tuple()} {sys.implementation.cache_tag}"
        return [folder / f"{self.name}-{_digest(key.encode()).hex()[:24]}.nbc" for folder in _folders(self.source)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            with suppress(OSError):
                content = path.read_bytes()
                seal, code = content[: len(self.stamp)], content[len(self.stamp) :]
                if seal == _digest(self.stamp, code):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        code = dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            if _write(path, _digest(self.stamp, code) + code):
                return


def cache_for(function: Callable[..., Any]) -> NullCache:
    """A function's cache. One with no source file, or with a closure, cannot be told from its next version."""
    try:
        return NullCache() if function.__closure__ else _Cache(function)
    except OSError:
        return NullCache()
