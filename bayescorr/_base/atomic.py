"""Write a file so that it is either complete or as it was."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayescorr._base.errors import BayescorrError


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


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft path that takes the place of `path` if the block ends without an error."""
    target = check_writable(path)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _pass_on_access(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: {error}. It was left as it was.") from None
    finally:
        draft.unlink(missing_ok=True)
