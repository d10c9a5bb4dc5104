"""The real Runtime client against the stand-in."""

import contextlib
import json
import os
import signal
import sys
import traceback
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

import qalgos
from benchmarks.systems import SYSTEMS
from qalgos import InputError, LimitError, Profile, RunError
from qalgos.backends.ibm.preflight import check_circuits
from qalgos.runs.jobs import records
from tests.helpers import bell, distance, feed_forward, start
from tests.standin import TOKEN

X1 = np.array([9 / 8, 3 / 8])
QUICK = Profile("ibm_boston", shots=200, seeds=1, twirling=False, dynamical_decoupling=False)


def start_w1():
    Path("w1.json").write_text('{"A": [[1, "-1/3"], ["-1/3", 1]], "b": [-1, 0]}')
    return start("solve", "w1.json", "--backend", "ibm_boston", "--shots", "4000")


@pytest.mark.parametrize("moment", ["before the id arrives", "while waiting"])
def test_a_killed_run_is_fetched_by_a_new_process(ibm, cli, moment):
    early = moment == "before the id arrives"
    ibm.state, ibm.on_post = "Queued", "hang" if early else "ok"
    with start_w1() as process:
        assert (ibm.posted if early else ibm.polled).wait(120)
        process.kill()
    (job,) = json.loads(cli("jobs", "--json").stdout)
    assert (job["status"], job["ibm_job_ids"]) == ("QUEUED", list(ibm.jobs))
    ibm.state = "Completed"
    result = json.loads(start("fetch", job["job_id"], "--json").communicate()[0])
    assert distance(result["x"], -X1) < 0.06
    assert all(0 < error < 0.03 for error in result["stderr"])
    assert len(ibm.jobs) == 1
    *twirled, _, _ = ibm.programs["job0000"][0].items  # The last two are echoes.
    assert twirled and all(item.circuit.num_parameters > 1 for item in twirled)


def test_ctrl_c_says_how_to_fetch(ibm):
    ibm.state = "Queued"
    with start_w1() as process:
        assert any("QUEUED" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    (job,) = qalgos.list_jobs()
    assert f"qalgos fetch {job.job_id}" in message and "Traceback" not in message
    assert (process.returncode, job.status) == (130, "QUEUED")


def test_also_between_posting_and_waiting(ibm, monkeypatch, capsys):
    claim = records.claim

    @contextlib.contextmanager
    def interrupted(record):
        with claim(record):
            yield
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(records, "claim", interrupted)
        qalgos.run(qalgos.plan_circuit(bell()), QUICK)
    (job,) = qalgos.list_jobs()
    assert capsys.readouterr().err.count(f"qalgos fetch {job.job_id}") == 1


def test_fetch_equals_the_blocking_run_and_then_needs_no_service(ibm):
    result = qalgos.solve(*SYSTEMS["W1"], backend=QUICK)
    ibm.jobs.clear()
    for name in (result.job_id, result.job_id[7:13], "job0000"):
        assert qalgos.fetch(name).to_dict() == result.to_dict()
    assert result.backend == "ibm_boston" and sum(result.counts[0].values()) == 200 * 7 / 8
    assert TOKEN not in records.list_paths()[0].read_text()


@pytest.mark.parametrize("fault", ["502", "drop"])
def test_a_failed_reply_leaves_exactly_one_job(ibm, fault):
    ibm.on_post = fault
    job_id = qalgos.submit(qalgos.plan_circuit(bell()), QUICK)
    assert [(j.job_id, j.ibm_job_ids) for j in qalgos.list_jobs()] == [(job_id, ("job0000",))]
    assert list(ibm.jobs) == ["job0000"]
    assert set(qalgos.fetch(job_id).counts[0]) == {0, 3}


def test_a_post_that_never_arrived_is_not_repeated(ibm):
    ibm.on_post = "lost"
    with pytest.raises(RunError, match="qalgos jobs status"):
        qalgos.submit(qalgos.plan_circuit(bell()), QUICK)
    assert [job.status for job in qalgos.list_jobs()] == ["NOT_POSTED"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"usage": {"usage_limit_reached": True}}, "0 s of the quota"),
        (
            {"usage": {"usage_limit_seconds": 600, "usage_consumed_seconds": 599}},
            "1 s of the quota",
        ),
        ({"on_post": "429"}, "too many requests.*Nothing was submitted"),
        ({"state": "Failed"}, "failed at IBM.*Calibration failed"),
        ({"state": "Cancelled"}, "was cancelled"),
        ({"on_results": "empty"}, "empty result.*qalgos fetch"),
    ],
    ids=str,
)
def test_each_failure_gives_one_clear_error(ibm, fault, message):
    vars(ibm).update(fault)
    with pytest.raises(RunError, match=message) as caught:
        qalgos.run(qalgos.plan_circuit(bell()), QUICK)
    assert TOKEN not in "".join(traceback.format_exception(caught.value))
    assert len(qalgos.list_jobs(refresh=False)) == len(ibm.jobs)


def test_a_stalled_reply_ends_and_loses_nothing(ibm, monkeypatch):
    job_id = qalgos.submit(qalgos.plan_circuit(bell()), QUICK)
    ibm.on_results = "hang"
    with monkeypatch.context() as patch, pytest.raises(RunError, match="did not answer"):
        patch.setenv("QALGOS_TIMEOUT", "2")
        qalgos.fetch(job_id)
    ibm.on_results = "ok"
    assert qalgos.fetch(job_id).shots == 200


def test_rejected_token_and_unknown_device(ibm, cli, monkeypatch):
    qalgos.files.write_circuits(bell(), "bell.qasm")
    done = cli("run", "bell.qasm", "--backend", "ibm_nowhere")
    assert done.exit_code == 2 and "ibm_boston" in done.stderr and done.stderr.count("\n") == 1
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "dummy-wrong-token")
    done = cli("run", "bell.qasm", "--backend", "ibm_fez")
    assert done.exit_code == 1 and "rejected the token" in done.stderr
    assert done.stderr.count("\n") == 1 and "dummy-wrong" not in done.output


def test_credentials_from_a_file_or_a_saved_account(ibm, monkeypatch):
    names = [f"QISKIT_IBM_{name}" for name in ("TOKEN", "URL", "INSTANCE")]
    values = [os.environ[name] for name in names]
    for name in names:
        monkeypatch.delenv(name)
    plan = qalgos.plan_circuit(bell())
    with pytest.raises(InputError, match="No IBM account"):
        qalgos.estimate(plan, "least_busy")
    lines = "\r\n".join(f'{name}="{value}"' for name, value in zip(names, values, strict=True))
    Path(".env").write_text(lines, encoding="utf-16")
    assert qalgos.estimate(plan, "least_busy").device == "ibm_boston"
    Path(".env").unlink()
    QiskitRuntimeService.save_account(token=values[0], url=values[1], instance=values[2])
    assert [b.queue for b in qalgos.list_backends() if b.kind == "device"] == [2, 7, 9]


def test_noise_is_refused_unless_forced(ibm):
    plan = qalgos.plan_solve(*SYSTEMS["W4"], readout="norm")
    with pytest.raises(RunError, match="mostly noise"):
        qalgos.submit(plan, QUICK)
    assert not ibm.jobs
    qalgos.submit(plan, Profile(**vars(QUICK) | {"force": True}))
    assert len(ibm.jobs) == 1


def test_service_limits_and_isa(ibm):
    with pytest.raises(LimitError, match="shots"):
        qalgos.submit(qalgos.plan_circuit(bell()), QUICK, shots=20_000_000)
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 0)):
        circuit.measure(0, 0)
    with pytest.raises(InputError, match="no measurement"):
        qalgos.submit(qalgos.plan_circuit(circuit), QUICK)
    with pytest.raises(InputError, match="does not fit"):
        check_circuits([bell()], QiskitRuntimeService().backend("ibm_fez"))
    assert not ibm.jobs


def test_static_and_dynamic_circuits_go_in_one_batch(ibm):
    result = qalgos.run(qalgos.plan_circuit([bell(), feed_forward()]), "ibm_fez", shots=128)
    assert [job["session_id"] for job in ibm.jobs.values()] == ["batch1", "batch1"]
    assert ibm.batches[0]["mode"] == "batch"
    assert [set(counts) for counts in result.counts] == [{0, 3}, {0, 3}]


def test_observables_go_to_the_estimator(ibm):
    M = np.array([[1, 2], [2, -1]])
    result = qalgos.solve(*SYSTEMS["W1"], observable=M, backend="ibm_boston", shots=2048)
    assert [sent["semantic_role"] for _, sent in ibm.programs.values()] == [
        "sampler_v2",
        "estimator_v2",
    ]
    assert abs(result.expectation - X1 @ M @ X1) < 4 * result.expectation_stderr < 0.6


def test_a_users_own_sampler_keeps_its_options(ibm):
    sampler = Sampler(
        QiskitRuntimeService().backend("ibm_fez"), {"environment": {"job_tags": ["mine"]}}
    )
    result = qalgos.run(qalgos.plan_circuit(bell()), sampler, shots=100)
    assert ibm.jobs["job0000"]["tags"][:2] == ["mine", result.job_id]
    assert sampler.options.environment.job_tags == ["mine"]


def test_status_timeout_and_cancel(ibm, cli):
    ibm.state = "Queued"
    job_id = qalgos.submit(qalgos.plan_circuit(bell()), QUICK)
    assert "QUEUED" in cli("jobs", "status", job_id).stdout
    assert "still QUEUED" in cli("fetch", job_id, "--timeout", 0).stderr
    assert "CANCELLED" in cli("jobs", "cancel", job_id).stdout
    assert "nothing to cancel" in cli("jobs", "cancel", job_id).stderr
    assert job_id in cli("jobs").stdout


def test_the_guard_refuses_other_addresses():
    # Only the audit event is raised; no socket is opened.
    with pytest.raises(ConnectionRefusedError):
        sys.audit("socket.connect", None, ("192.0.2.1", 443))


@pytest.mark.device
@pytest.mark.skipif(not os.environ.get("QISKIT_IBM_TOKEN"), reason="needs QISKIT_IBM_TOKEN")
def test_w1_on_a_real_device():
    assert distance(qalgos.solve(*SYSTEMS["W1"], backend="least_busy", shots=4000).x, X1) < 0.25


def test_bad_input_is_refused_before_a_pilot_run(ibm):
    with pytest.raises(InputError, match="Hermitian"):
        qalgos.solve(*SYSTEMS["W1"], observable=[[0, 1], [0, 0]], amplify=True, backend=QUICK)
    assert not ibm.jobs
