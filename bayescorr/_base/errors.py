"""The package's errors and warnings, and helpers for wording them."""

from __future__ import annotations

import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple


class BayescorrError(ValueError):
    """Input that bayescorr cannot use. The message names the cause and the remedy."""


class BayescorrWarning(UserWarning):
    """Base of every warning from bayescorr."""


class FitWarning(BayescorrWarning):
    """The estimate or its uncertainty cannot be trusted: no regular maximum, or a bad run."""


class AssumptionWarning(BayescorrWarning):
    """The fit worked, but the data contradict an assumption of the model."""


class DataWarning(BayescorrWarning):
    """The data were tidied in a way that you should know about."""


class Note(NamedTuple):
    """A warning kept with a model or a fit, so that displays and reports can repeat it."""

    category: type[BayescorrWarning]
    text: str


def warn(category: type[BayescorrWarning], text: str) -> None:
    """Warn at the first line of the call stack that is outside this package and its decorators."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def announce(notes: Iterable[Note]) -> None:
    for note in notes:
        warn(*note)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote values for a message, cutting a long list short."""
    items = [repr(v.item() if hasattr(v, "item") else v) for v in values]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    folded = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).casefold(), list(folded), n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
