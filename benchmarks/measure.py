"""Timing, memory and tables."""

import multiprocessing
import os
import re
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from qiskit_aer import AerSimulator

import qalgos
from qalgos.backends.devices.network import _search
from qalgos.circuits.transforms import phase_filter
from qalgos.numerics.filters import design

DOCS = Path(__file__).parents[1] / "docs"
BASIS = ["cx", "rz", "sx", "x"]


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value):
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 100 or isinstance(value, int) else f"{value:.3g}"


def distance(x, truth):
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def forget():
    """Empty the caches, so that a repeat costs what a new problem would."""
    design._search_clocks.cache_clear()
    _search.cache_clear()
    phase_filter._clock_circuits.cache_clear()


def timed(job, cold=True):
    if cold:
        forget()
    start = time.perf_counter()
    value = job()
    return time.perf_counter() - start, value


def race(theirs, ours, rounds=7, cold=True):
    """Median times of two jobs that take turns, so that the machine's noise hits both."""
    ours()
    slow, fast = [], []
    for _ in range(rounds):
        slow.append(timed(theirs, cold=False)[0])
        fast += [timed(ours, cold)[0] for _ in range(9)]
    return statistics.median(slow), statistics.median(fast)


def isolated(function, *arguments):
    """A function's value and the peak memory in MB of a process that runs nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def map_on_all_cores(function, *columns):
    """Like ``map``, in processes of one thread each. Trials are too small to share out further."""
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *columns))


def _with_peak(function, *arguments):
    value = function(*arguments)
    # Unlike getrusage, this does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    return value, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1000


class TimedAer(AerSimulator):
    """Adds up the ``time_taken`` that Aer reports."""

    taken = 0.0

    def run(self, *arguments, **options):
        job = super().run(*arguments, **options)
        self.taken += job.result().time_taken
        return job


def beside_aer(job, repeats=3):
    """The median run of ``job(backend)``: its ratio to Aer's time, both times, and its result."""
    qalgos.solve([[2, 1], [0, 3]], [1, 1])
    runs = []
    for _ in range(repeats):
        backend = TimedAer()
        total, result = timed(lambda backend=backend: job(backend))
        runs.append((total / backend.taken, total, backend.taken, result))
    return sorted(runs, key=lambda run: run[0])[repeats // 2]
