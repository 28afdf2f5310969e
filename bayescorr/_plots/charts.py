"""Plots of coefficients, chains, predictive checks and power."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array
from bayescorr._plots import style
from bayescorr._plots.style import COLOURS, GREY, MARKERS, literal


def _look(k: int) -> dict[str, str]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _cautioned(label: str, caution: str | None) -> str:
    return label if caution is None else f"{label}\n{caution}"


def draw_intervals(tables: Mapping[str, pd.DataFrame], label: str, ax: Any) -> Any:
    """Tables with the same rows, and the columns ``estimate``, ``lower`` and ``upper``."""
    names = next(iter(tables.values())).index
    ax, entries = style.prepared(ax, (7.0, 1.6 + len(names) * (0.25 + 0.12 * len(tables)))), []
    for k, (name, table) in enumerate(tables.items()):
        place = np.arange(len(names)) + 0.6 * (k + 0.5) / len(tables) - 0.3
        ax.hlines(place, table["lower"], table["upper"], color=_look(k)["color"], lw=2)
        entries.append((ax.plot(table["estimate"], place, ls="", **_look(k))[0], name))
    ax.axvline(0, color=GREY, lw=0.6, zorder=0)
    ax.set_yticks(range(len(names)), map(literal, names))
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=label)
    style.legend(ax, entries, above=True)
    return ax


def draw_chains(draws: pd.DataFrame, diverging: Array, ranks: bool, caution: str | None, ax: Any) -> Any:
    """A panel for each column of `draws`, which runs chain after chain. `diverging` is an array (chain, draw)."""
    names = list(draws)
    axes = style.new_axes(len(names), (7.0, 0.6 + 1.6 * len(names))) if ax is None else np.ravel(ax)
    if len(axes) != len(names):
        raise BayescorrError(f"ax has {len(axes)} Axes for {len(names)} terms. Give one for each, or choose terms.")
    for panel, name in zip(map(style.prepared, axes), names):
        chains = (draws[name].rank() if ranks else draws[name]).to_numpy().reshape(diverging.shape)
        for k, chain in enumerate(chains):
            if ranks:
                counts, edges = np.histogram(chain, 20, (0.5, chains.size + 0.5))
                height = 0.45 * counts / counts.mean()
                panel.bar(edges[:-1], height, np.diff(edges), k + 1, align="edge", color=_look(k)["color"], ec="white")
                panel.axhline(k + 1.45, color=GREY, ls="--", lw=0.7)
            else:
                panel.plot(chain, color=_look(k)["color"], lw=0.5, alpha=0.7)
        if ranks:
            panel.set_yticks(np.arange(len(chains)) + 1.25, np.arange(len(chains)) + 1)
            panel.set_ylabel("Chain")
        elif diverging.any():
            marks = panel.plot(np.nonzero(diverging)[1], np.full(diverging.sum(), chains.min()), "|", color="black")
            style.legend(panel, [(marks[0], "divergence")])
        panel.set_title(literal(name), loc="left", fontsize="medium")
    axes[-1].set_xlabel(_cautioned("Rank among all draws" if ranks else "Draw", caution))
    return axes if ax is None else ax


def draw_predictive(table: pd.DataFrame, label: str, level: float, ax: Any) -> Any:
    ax = style.prepared(ax)
    numeric = pd.api.types.is_float_dtype(table.index) or isinstance(table.index, pd.DatetimeIndex)
    place = table.index if numeric and len(table) > 2 else np.arange(len(table))
    bars = ax.vlines(place, table["lower"], table["upper"], color=COLOURS[5], lw=7 if len(table) < 30 else 2)
    dots = ax.plot(place, table["observed"], "o", color="black", ms=5)[0]
    if place is not table.index:
        ax.set_xticks(place, [literal(display.value(v)) for v in table.index], rotation=60 * (len(table) > 6))
        ax.set_xlim(-0.5, len(table) - 0.5)
    ax.set(xlabel=literal(table.index.name), ylabel=literal(label.replace(" of ", "\n", 1)))
    style.legend(ax, [(dots, "observed"), (bars, f"{100 * level:g}% of replicated data sets")], above=True)
    return ax


def draw_power(table: pd.DataFrame, names: list[str], test: str, alpha: float, caution: str | None, ax: Any) -> Any:
    ax, entries = style.prepared(ax), []
    for k, name in enumerate(names):
        rows = table[table["term"] == name]
        entries.append((ax.errorbar(rows["n"], rows["power"], 1.96 * rows["mcse"], capsize=2, **_look(k)), name))
    entries.append((ax.axhline(alpha, color=GREY, ls="--", lw=0.8), f"level {alpha:g}"))
    ax.set(xlabel=_cautioned("Sample size", caution), ylabel=f"Power of the {test} test", ylim=(0, 1.03))
    style.legend(ax, entries)
    return ax
