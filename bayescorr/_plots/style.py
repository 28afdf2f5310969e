"""What all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

# Okabe and Ito's palette, safe for the common kinds of colour blindness, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#666666"


def literal(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def new_axes(count: int, size: tuple[float, float]) -> Any:
    """A column of axes in a new pyplot figure."""
    import matplotlib.pyplot as plt

    return plt.subplots(count, 1, figsize=size, layout="constrained", squeeze=False)[1][:, 0]


def prepared(ax: Any, size: tuple[float, float] = (7.0, 4.4)) -> Any:
    ax = new_axes(1, size)[0] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Any, entries: Sequence[tuple[Any, Any]], above: bool = False) -> None:
    """A legend from (artist, label) pairs. Passing them explicitly keeps labels that start with an underscore."""
    if entries:
        artists, labels = zip(*entries)
        outside = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "frameon": False} if above else {}
        ax.legend(artists, map(literal, labels), fontsize="small", **outside)


def flag_if_unreliable(ax: Any, reliable: bool) -> None:
    if not reliable:
        ax.set_title("Not reliable:\nsee the fit's warnings", loc="right", fontsize="small", color=COLOURS[1])
