"""A study's finished data sets, in a file that survives being killed.

The file is JSON Lines: a header with the format's version and the study's design, then a line for each
finished batch. Lines are only appended, so a kill can tear at most the last one.
"""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from bayescorr._base.atomic import located, replacing
from bayescorr._base.errors import BayescorrError

FORMAT, VERSION = "bayescorr-checkpoint", 2


class Checkpoint:
    """Opens or starts a checkpoint. With a design whose seed is None, a file's own seed is adopted.

    `outcome` makes a data set's outcome from the plain values that were stored.
    """

    def __init__(
        self, path: str | os.PathLike[str], design: dict[str, Any], fresh_seed: int, outcome: Callable[..., Any]
    ) -> None:
        self.path, self.outcome = located(path), outcome
        self.version = VERSION
        self.done = defaultdict[str | None, dict[tuple[int, int], Any]](
            dict
        )  # by null scenario; None is the study's own
        design = self.design = json.loads(json.dumps(design))
        if self.path.is_file() and self.path.stat().st_size:
            try:
                self.seed = self._resume(design)
            except OSError as error:
                raise self._refuse(f"cannot be opened: {error.strerror}.") from None
        else:
            self.seed = fresh_seed
            header = {"format": FORMAT, "version": VERSION, "design": design | {"seed": fresh_seed}}
            with replacing(self.path) as draft:
                draft.write_text(json.dumps(header) + "\n", encoding="utf-8")

    def _refuse(self, reason: str) -> BayescorrError:
        return BayescorrError(f"The checkpoint {str(self.path)!r} {reason} It was left as it is; choose another path.")

    def _resume(self, design: dict[str, Any]) -> int:
        *lines, torn = self.path.read_bytes().split(b"\n")
        try:
            header = json.loads(lines[0])
            ours, version, stored = header["format"] == FORMAT, int(header["version"]), dict(header["design"])
        except (ValueError, LookupError, TypeError):
            ours = False
        if not ours:
            raise self._refuse("is not a bayescorr checkpoint.")
        if version > VERSION:
            raise self._refuse(f"has format version {version}, which needs a newer bayescorr.")
        self.version = version
        if design["seed"] is None:
            design["seed"] = stored.get("seed")
        if "global" not in stored:  # written before the design said what the global test is
            design.pop("global", None)
        for key in design | stored:
            if design.get(key) != stored.get(key):
                raise self._refuse(
                    f"is from a different design: its {key} is {stored.get(key)}, not {design.get(key)}."
                )
        for number, line in enumerate(lines[1:], 2):
            try:
                batch = json.loads(line)
                self.done[batch.get("null")] |= {
                    (batch["n"], k): self.outcome(*row) for k, row in zip(batch["sets"], batch["outcomes"], strict=True)
                }
            except (ValueError, LookupError, TypeError):
                raise self._refuse(f"is damaged at line {number}.") from None
        if torn:
            os.truncate(self.path, self.path.stat().st_size - len(torn))
        return int(design["seed"])

    def add(self, null: str | None, n: int, indices: list[int], outcomes: Sequence[Any]) -> None:
        if null is not None and self.version < 2:  # which has no place for it
            return
        batch = {"n": n, "sets": indices, "outcomes": outcomes} | ({} if null is None else {"null": null})
        line = json.dumps(batch, separators=(",", ":"))
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
        except OSError as error:
            raise self._refuse(f"cannot be written: {error.strerror}.") from None
