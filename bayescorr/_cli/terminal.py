"""Messages on standard error, results on standard output, and pictures in files."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from typing import Any

import click

from bayescorr._base.atomic import replacing
from bayescorr._base.text import gist, inert, printable
from bayescorr._cli.flags import in_flags

BAD_INPUT, UNTRUSTWORTHY = 2, 3


def tell(label: str, text: str) -> None:
    click.echo(f"{label}: {printable(in_flags(text))}", err=True)


class Warnings:
    """Shows each warning once, though several fits of one model may give it."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def show(self, message: Any, *_: Any, **__: Any) -> None:
        if gist(str(message)) not in self.seen:
            self.seen.add(gist(str(message)))
            tell("Warning", str(message))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def print_json(value: Any) -> None:
    click.echo(json.dumps(_strict(value), indent=2, allow_nan=False))


def print_csv(table: Any) -> None:
    click.echo(table.astype(object).map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"), nl=False)


def save_picture(path: str | None, draw: Callable[..., Any], size: tuple[float, float]) -> None:
    if path is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(ax=figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft, format=path.rpartition(".")[2].lower(), dpi=150)
    tell("Saved", path)
