import json

import pytest

import qalgos
from qalgos import InputError, QalgosWarning, RunError
from qalgos.runs.jobs import records
from tests.helpers import bell


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"shots": 50', '"shots": 51'), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "newer"),
    ],
)
def test_a_bad_record_is_named_and_hides_no_other(spoil, message):
    good, bad = (qalgos.submit(qalgos.plan_circuit(bell()), shots=50, seed=1) for _ in range(2))
    path = records.get_folder() / f"{bad}.json"
    path.write_text(spoil(path.read_text()))
    with pytest.raises(RunError, match=message):
        qalgos.fetch(bad)
    with pytest.warns(QalgosWarning, match=message):
        assert {j.job_id: j.status for j in qalgos.list_jobs()} == {good: "DONE", bad: "DAMAGED"}


@pytest.mark.parametrize("name", ["", "nothing", "../../x"])
def test_unknown_job(name):
    qalgos.submit(qalgos.plan_circuit(bell()))
    with pytest.raises(InputError, match="No job"):
        qalgos.fetch(name)
