"""Helpers shared by the benchmarks and the validation studies."""

import os
import platform
import threading
import time
from contextlib import contextmanager

import psutil


def machine():
    return f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"


def markdown(table, digits=3):
    """A data frame as a Markdown table."""

    def cell(value):
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


@contextmanager
def watched():
    """Measure the seconds, and the peak resident megabytes of this process and its children together."""
    usage, stop, me = {"mb": 0.0}, threading.Event(), psutil.Process()

    def watch():
        while not stop.wait(0.5):
            try:
                total = sum(p.memory_info().rss for p in [me, *me.children(recursive=True)])
            except psutil.NoSuchProcess:
                continue
            usage["mb"] = max(usage["mb"], total / 1e6)

    thread, started = threading.Thread(target=watch, daemon=True), time.perf_counter()
    thread.start()
    try:
        yield usage
    finally:
        stop.set()
        usage["seconds"] = time.perf_counter() - started


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started
