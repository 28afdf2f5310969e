"""A record, which is some JSON and some arrays, as one netCDF file. The manual's page on saved files has the format."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from bayescorr._base.atomic import replacing
from bayescorr._base.errors import BayescorrError
from bayescorr._version import __version__

FORMAT, VERSION = "bayescorr-fit", 5
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Record(NamedTuple):
    description: dict[str, Any]
    groups: dict[str, xr.Dataset]
    version: int = VERSION


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise BayescorrError(
        f"The level or label {value!r} cannot be saved: levels must be text, numbers or booleans. Convert "
        "its column with astype(str) and refit."
    )


def _as_netcdf(groups: dict[str, xr.Dataset]) -> bytes:
    """The whole file, in memory. HDF5 must never meet a full disk: after a failed write, it crashes the process."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for name, group in groups.items():
            numeric = [key for key, value in group.items() if value.dtype.kind in "fi" and value.ndim and value.size]
            encoding = {key: {"fletcher32": True} for key in numeric}  # checksums, so that damage is noticed
            place = file if name == "/" else file.create_group(name)
            loaded = group.compute()  # a lazy array would be left unwritten
            loaded.dump_to_store(xr.backends.H5NetCDFStore(place, mode="w"), encoding=encoding)
    return content.getvalue()


def write(path: str | os.PathLike[str], record: Record) -> None:
    description = json.dumps(record.description, default=_plain)
    attrs = {"format": FORMAT, "format_version": record.version, "bayescorr": __version__, "description": description}
    groups = {"/": xr.Dataset(attrs=attrs)} | record.groups
    with replacing(path) as draft:
        draft.write_bytes(_as_netcdf(groups))


def _read(path: Path) -> Record:
    with path.open("rb") as file:
        if file.read(len(_SIGNATURE)) != _SIGNATURE:
            raise BayescorrError("It is not a saved bayescorr fit, which is a netCDF file from fit.save().")
    with h5netcdf.File(path, "r") as file:
        attrs, names = dict(file.attrs), list(file.groups)
    if attrs.get("format") != FORMAT:
        raise BayescorrError("It is a netCDF or HDF5 file, but not a saved bayescorr fit.")
    if attrs["format_version"] > VERSION:
        raise BayescorrError(
            f"It has format version {attrs['format_version']}, from a newer bayescorr "
            f"({attrs.get('bayescorr')}); this one reads up to version {VERSION}. Upgrade bayescorr."
        )
    groups = {  # the log-likelihood is large, and can be computed again
        name: xr.Dataset() if name == "log_likelihood" else xr.load_dataset(path, group=name, engine="h5netcdf")
        for name in names
    }
    return Record(json.loads(attrs["description"]), groups, int(attrs["format_version"]))


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Record]:
    """A file's record. An error in the block that uses it is put down to the file."""
    name, path = os.fspath(path), Path(path).expanduser()
    try:
        path.open("rb").close()
    except OSError as error:
        raise BayescorrError(f"Cannot open {name!r}: {error.strerror}. Check the path.") from None
    try:
        yield _read(path)
    except BayescorrError as error:
        raise BayescorrError(f"Cannot load {name!r}. {error}") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise BayescorrError(
            f"Cannot load {name!r}: it is truncated or damaged ({type(error).__name__}: {error}). Copy or "
            "save it again."
        ) from None
