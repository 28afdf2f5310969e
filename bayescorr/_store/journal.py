"""Finished work, in a file that survives being killed.

The file is JSON Lines: a header with the format's version and the work's design, then a line for each finished batch.
Lines are only appended, so a kill can tear at most the last one.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from typing import Any

from bayescorr._base.atomic import NO_ROOM, located, replacing
from bayescorr._base.errors import BayescorrError


class Journal:
    """Opens a file of some format, or starts one with the design `fresh`."""

    def __init__(self, path: str | os.PathLike[str], name: str, version: int, fresh: dict[str, Any]) -> None:
        self.path = located(path)
        if not (self.path.is_file() and self.path.stat().st_size):
            with replacing(self.path) as draft:
                header = {"format": name, "version": version, "design": fresh}
                draft.write_text(json.dumps(header) + "\n", encoding="utf-8")
        try:
            with self.path.open("rb") as file:
                line = file.readline()
            header = json.loads(line)
            found, self.version, self.design = str(header["format"]), int(header["version"]), dict(header["design"])
        except OSError as error:
            raise self._refuse(f"cannot be opened: {error.strerror}.") from None
        except (ValueError, LookupError, TypeError):
            found = ""
        if not (found.startswith("bayescorr-") and line.endswith(b"\n")):
            raise self._refuse("is not a bayescorr checkpoint.")
        if found != name:
            raise self._refuse("is from another kind of work: a scan and a power study cannot share one.")
        if self.version > version:
            raise self._refuse(f"has format version {self.version}, which needs a newer bayescorr.")

    def _refuse(self, reason: str) -> BayescorrError:
        return BayescorrError(f"The checkpoint {str(self.path)!r} {reason} It was left as it is; choose another path.")

    def resume(self, design: dict[str, Any], take: Callable[[dict[str, Any]], None]) -> None:
        """Check that the file is of this design, and hand over each of its batches."""
        for key in design | self.design:
            if design.get(key) != (stored := self.design.get(key)):
                raise self._refuse(f"is from a different design: its {key} is {stored}, not {design.get(key)}.")
        try:
            with self.path.open("rb") as file:
                line = file.readline()
                for number, line in enumerate(file, 2):
                    try:
                        if line.endswith(b"\n"):
                            take(json.loads(line))
                    except (ValueError, LookupError, TypeError):
                        raise self._refuse(f"is damaged at line {number}.") from None
            if not line.endswith(b"\n"):
                os.truncate(self.path, self.path.stat().st_size - len(line))
        except OSError as error:
            raise self._refuse(f"cannot be opened: {error.strerror}.") from None

    def add(self, batch: dict[str, Any]) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(batch, separators=(",", ":")) + "\n")
        except OSError as error:
            remedy = "Free some space" if error.errno in NO_ROOM else "Make it writable"
            raise BayescorrError(
                f"Cannot write the checkpoint {str(self.path)!r}: {error.strerror}. The work that it holds is safe. "
                f"{remedy} or move it, and run again to resume."
            ) from None
