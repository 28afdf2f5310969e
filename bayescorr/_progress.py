"""One progress bar for every long loop."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


def progress_bar(total: int, label: str, show: bool, done: int = 0) -> Any:
    """A bar on standard error. It appears only once the work has taken half a second."""
    return tqdm(total=total, initial=done, desc=label, disable=not show, delay=0.5, leave=False)
