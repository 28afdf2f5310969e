"""Helpers shared by the benchmarks and the validation studies."""

import os
import platform
import subprocess
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import psutil
from loky import get_reusable_executor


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


def in_parallel(function, items, chunk=10):
    """Map on all cores, without bayescorr's warnings."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    silence = {"initializer": warnings.filterwarnings, "initargs": ("ignore", "", UserWarning)}
    return list(get_reusable_executor(env=threads, **silence).map(function, items, chunksize=chunk))


def process(*arguments, env=None):
    """Run Python with these arguments: its standard output, its seconds and its peak resident megabytes."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, env=env) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"The measured process failed with status {status}.")
    return output, time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
