"""The bytes of a table, out of its file or stream and any archive around it."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._tables import sizes

_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_TABLES = re.compile(r"\.(csv|tsv|tab|xls[xmb]?|ods|parquet|dta|z?sav|por|xpt|sas7bdat)(\.(gz|bz2|xz))?$", re.I)
_DAMAGED = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _decompressed(raw: bytes, name: str) -> tuple[bytes, str]:
    for kind, (signature, opener) in _STREAMS.items():
        if re.match(signature, raw):
            try:
                return sizes.unpack_whole(opener(io.BytesIO(raw))), re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
            except _DAMAGED:
                raise BayescorrError(f"Its {kind} data are cut off or damaged. Copy it again.") from None
    return raw, name


def _only_table(names: list[str]) -> str:
    files = [
        name
        for name in names
        if not name.endswith("/") and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
    tables = (
        [name for name in files if _TABLES.search(name)]
        or [name for name in files if re.search(r"\.(txt|dat|data)$", name, re.I) and "readme" not in name.lower()]
        or files
    )
    if len(tables) != 1:
        held = f"several files: {listing(tables)}. Unpack it, and give one of them" if tables else "no file"
        raise BayescorrError(f"It is a zip archive with {held}.")
    if rivals := [name for name in files if name != tables[0] and re.search(r"\.(dat|data)$", name, re.I)]:
        warn(DataWarning, f"{tables[0]!r} was read from the archive. For {listing(rivals)}, unpack it first.")
    return tables[0]


def _unzipped(raw: bytes, name: str) -> tuple[bytes, str]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except zipfile.BadZipFile:
        raise BayescorrError("It is not a readable spreadsheet or zip file: it is cut off or damaged.") from None
    if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(archive.namelist()):  # a spreadsheet is a zip too
        sizes.check_size(sum(part.file_size for part in archive.infolist()))
        return raw, name
    member = _only_table(archive.namelist())
    sizes.check_size(archive.getinfo(member).file_size)
    try:
        return _decompressed(sizes.unpack_whole(archive.open(member)), member)
    except (RuntimeError, *_DAMAGED) as error:  # a password, or a method that Python lacks
        raise BayescorrError(f"Its {member!r} cannot be unpacked ({error}). Unpack it yourself.") from None


def contents(source: Any, name: str) -> tuple[bytes, str]:
    """The table's bytes, and its own name."""
    try:
        if hasattr(source, "read"):
            raw = sizes.read_whole(source)
        else:
            with Path(source).expanduser().open("rb") as file:
                raw = sizes.read_whole(file)
    except OSError as error:
        raise BayescorrError(f"{error.strerror or error}. Check the path.") from None
    raw, name = _decompressed(raw, name)
    return _unzipped(raw, name) if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")) else (raw, name)
