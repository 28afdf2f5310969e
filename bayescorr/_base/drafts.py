"""Name the hidden file that is written before a rename, and remove those that killed processes left behind.

A draft's name says which process on which machine writes it. A file lock could tell that as well, but on a Windows
share a lock stops the library that writes the draft.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import secrets
import time
from contextlib import suppress
from pathlib import Path

_DRAFT = re.compile(r"\..+\.bayescorr-(?P<machine>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{8}\.part", re.DOTALL)
_DAY = 24 * 60 * 60


def _machine() -> str:
    """A tag that processes share if they can see each other. Containers on one host may not."""
    identity = platform.node()
    with suppress(OSError):
        identity += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]


def draft_for(target: Path) -> Path:
    """A new path beside the target."""
    shortened = target.name[:50]  # a name may have 255 bytes, and a character takes up to four
    return target.with_name(f".{shortened}.bayescorr-{_machine()}-{os.getpid()}-{secrets.token_hex(4)}.part")


def _has_ended(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 is never sent, and only asks whether the process exists
    except ProcessLookupError:
        return True
    except PermissionError:  # it belongs to another user
        return False
    return False


def _is_abandoned(entry: os.DirEntry[str], target: Path) -> bool:
    """A draft whose writer cannot be looked up is abandoned once nothing has written to it for a day."""
    draft = _DRAFT.fullmatch(entry.name)
    from_older_release = re.fullmatch(rf"\.{re.escape(target.name[:100])}\.[0-9a-f]{{8}}\.part", entry.name)
    if not (draft or from_older_release) or not entry.is_file(follow_symlinks=False):
        return False
    if draft and draft["machine"] == _machine() and os.name == "posix":
        return _has_ended(int(draft["process"]))
    return time.time() - entry.stat().st_mtime > _DAY


def remove_abandoned(target: Path) -> None:
    """Remove the abandoned drafts in the target's folder. Any that cannot be removed are left."""
    with suppress(OSError), os.scandir(target.parent) as entries:
        for entry in entries:
            if entry.name.endswith(".part"):
                with suppress(OSError):
                    if _is_abandoned(entry, target):
                        os.unlink(entry.path)
