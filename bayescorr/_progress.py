"""One progress bar for every long loop."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: int, label: str, show: bool, done: int = 0) -> Any:
    """A bar on standard error. It appears only once the work has taken half a second."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    pause = 0.2 if watched else 5.0  # a log file gets few updates
    return tqdm(total=total, initial=done, desc=label, disable=not show, delay=0.5, mininterval=pause, leave=False)
