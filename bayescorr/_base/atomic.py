"""Write a file so that it is either complete or as it was."""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayescorr._base import drafts
from bayescorr._base.errors import BayescorrError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a full disk, a full quota, and a limit on a file's size


def located(path: str | os.PathLike[str]) -> Path:
    """The file that a path means, with ~ and links followed. Every check and every write must use this one."""
    if not isinstance(path, str | os.PathLike):
        raise BayescorrError(f"A file is named by its path, not by a {type(path).__name__}.")
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = located(path)
    if target.exists() and not target.is_file():
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise BayescorrError(
            f"Cannot write {os.fspath(path)!r}: its folder does not exist or is read-only. Choose another place."
        )
    if target.exists() and not os.access(target, os.W_OK):  # renaming over it would succeed
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: it is read-only. Choose another name.")
    return target


def _pass_on_access(target: Path, draft: Path) -> None:
    """Give the draft the owner, group, access list and mode of the file that it replaces."""
    old = target.stat()
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, *owner)
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(target, draft)
        os.utime(draft)
        if draft.stat().st_gid != old.st_gid:  # what one group could read is not for another
            draft.chmod(old.st_mode & 0o707)


def _failed_write(error: BaseException) -> OSError | None:
    """The system's error behind this one, if any. After a full disk, matplotlib's PDF writer fails again in closing."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.errno in NO_ROOM:
            return cause
        cause = cause.__context__
    return error if isinstance(error, OSError) else None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft path that takes the place of `path` if the block ends without an error."""
    target = check_writable(path)
    drafts.remove_abandoned(target)
    draft = drafts.draft_for(target)
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _pass_on_access(target, draft)
        os.replace(draft, target)
    except Exception as error:
        failure = _failed_write(error)
        if failure is None:
            raise
        reason = os.strerror(failure.errno) if failure.errno else str(failure)
        remedy = "Free some space, or choose another place." if failure.errno in NO_ROOM else "Choose another place."
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: {reason}. It was left as it was. {remedy}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
