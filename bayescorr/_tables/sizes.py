"""Read a stream whole, without filling the memory with one that is past the size limit."""

from __future__ import annotations

import io
import os
import stat
import tempfile
from collections.abc import Iterator
from typing import IO

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError

_PIECE_BYTES = 2**24
_HELD_BYTES = 2**28  # the most that is kept in memory while a stream's size is unknown


def check_size(n_bytes: int) -> None:
    if n_bytes > limits.FILE_BYTES:
        raise BayescorrError(
            f"It is past the limit of {limits.FILE_BYTES // 2**30} GB. Save only the columns that you need."
        )


def _known_size(stream: IO) -> int | None:
    """The bytes that are left in an ordinary file. None for a pipe, or a stream that unpacks as it is read."""
    if isinstance(stream, io.BytesIO):
        position = stream.tell()
        end = stream.seek(0, os.SEEK_END)
        return end - stream.seek(position)
    binary = stream.buffer if isinstance(stream, io.TextIOWrapper) else stream
    file = getattr(binary, "raw", binary)
    if not isinstance(file, io.FileIO):
        return None
    status = os.fstat(file.fileno())
    return status.st_size - binary.tell() if stat.S_ISREG(status.st_mode) else None


def _pieces(stream: IO) -> Iterator[bytes]:
    """The stream in pieces, as far as the limit."""
    n_bytes = 0
    while piece := stream.read(_PIECE_BYTES):
        if isinstance(piece, str):
            piece = piece.encode()
        n_bytes += len(piece)
        check_size(n_bytes)
        yield piece


def _first_pieces(pieces: Iterator[bytes]) -> tuple[list[bytes], bool]:
    """As many pieces as may be held, and whether they are all that there are."""
    held = []
    n_bytes = 0
    for piece in pieces:
        held.append(piece)
        n_bytes += len(piece)
        if n_bytes > _HELD_BYTES:
            return held, False
    return held, True


def _by_way_of_disk(pieces: Iterator[bytes]) -> list[bytes]:
    """Pieces that can be read only once wait in a temporary file, as far as there is room for them."""
    try:
        spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    except OSError:
        return list(pieces)
    with spool:
        in_memory = []
        for piece in pieces:
            try:
                n_written = spool.write(piece)
            except OSError:
                n_written = 0
            if n_written < len(piece):
                in_memory = [piece[n_written:], *pieces]
        spool.seek(0)
        return [spool.read(), *in_memory]


def read_whole(stream: IO) -> bytes:
    """All of a file, a pipe or another stream that the caller opened."""
    size = _known_size(stream)
    if size is not None:
        check_size(size)
        return b"".join(_pieces(stream))
    pieces = _pieces(stream)
    held, is_whole = _first_pieces(pieces)
    if not is_whole:
        held += _by_way_of_disk(pieces)
    return b"".join(held)


def unpack_whole(stream: IO[bytes]) -> bytes:
    """All of a stream that decompresses bytes in memory. A large one is measured first, and then unpacked again."""
    pieces = _pieces(stream)
    held, is_whole = _first_pieces(pieces)
    if is_whole:
        return b"".join(held)
    held.clear()
    for _ in pieces:
        pass
    stream.seek(0)
    return stream.read()
