"""Write a file so that it is either complete or as it was."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayescorr._errors import BayescorrError


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise BayescorrError(
            f"Cannot write {os.fspath(path)!r}: its folder does not exist or is read-only. Choose another place."
        )
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft path that takes the place of `path` if the block ends without an error."""
    target = check_writable(path)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise BayescorrError(f"Cannot write {os.fspath(path)!r}: {error}. It was left as it was.") from None
    finally:
        draft.unlink(missing_ok=True)
