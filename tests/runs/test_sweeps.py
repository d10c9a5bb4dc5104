import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import qalgos
from benchmarks.systems import SYSTEMS
from tests.helpers import bell


def plans():
    solves = [qalgos.plan_solve(*SYSTEMS[name]) for name in ("W1", "W2")]
    encoded = qalgos.plan_solve(qalgos.poisson(2), [1, 0, 0, 1], method="qsvt")
    return [
        *solves,
        encoded,
        qalgos.plan_order(2, 15),
        qalgos.plan_count("a ^ b", method="iterative"),
    ]


def counts(results):
    return [result.counts for result in results]


def test_seeds_are_independent_and_one_failure_loses_nothing():
    plan = qalgos.plan_solve(*SYSTEMS["W1"])
    first, bad, last = qalgos.sweep([plan] * 3, ["aer", "nowhere", "aer"], shots=500, seed=1)
    assert isinstance(bad, qalgos.InputError) and first.counts != last.counts
    with pytest.raises(qalgos.InputError, match="one for each"):
        qalgos.sweep([plan], ["aer", "aer"])


@pytest.mark.parametrize("processes", [False, True])
def test_executors_agree_with_a_serial_run(processes):
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) if processes else ThreadPoolExecutor(2) as executor:
        results = qalgos.sweep(plans(), shots=300, seed=1, executor=executor)
    assert counts(results) == counts(qalgos.sweep(plans(), shots=300, seed=1))


@pytest.mark.integration
def test_dask_agrees_and_survives_the_loss_of_a_worker(tmp_path):
    marker = str(tmp_path / "killed")

    class Fatal:
        """A decoder that kills the first worker to use it."""

        def decode(self, execution):
            if not Path(marker).exists():
                Path(marker).touch()
                os._exit(1)
            return qalgos.plan_circuit(qalgos.circuits.qft(1)).decoder.decode(execution)

    everything = [*plans(), qalgos.Plan((bell(),), Fatal())]
    # Dask would otherwise look up its address by a route to the outside.
    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster,
        Client(cluster) as client,
    ):
        results = qalgos.sweep(everything, shots=300, seed=1, executor=client)
    assert Path(marker).exists()
    assert counts(results) == counts(qalgos.sweep(everything, shots=300, seed=1))
