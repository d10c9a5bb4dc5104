import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import qalgos

ROOT = Path(__file__).parents[1]


@pytest.fixture(params=[pytest.param("committed", marks=pytest.mark.integration), "written now"])
def outcomes(request, monkeypatch):
    folder = ROOT / "circuits"
    if request.param == "written now":
        monkeypatch.setattr(sys, "argv", ["write_circuits.py", folder := "circuits"])
        runpy.run_path(str(ROOT / "examples" / "write_circuits.py"), run_name="__main__")

    def run(name):
        circuits = qalgos.files.read_circuits(Path(folder, f"{name}.qasm"))
        distribution = qalgos.run(qalgos.plan_circuit(circuits)).distribution
        return {int(bits, 2): p for bits, p in distribution.items()}

    return run


def test_each_example_gives_its_answer(outcomes):
    assert outcomes("qft") == pytest.approx({0: 0.5, 4: 0.5})
    assert outcomes("phase_estimation") == pytest.approx({5: 1})
    assert outcomes("shor_15") == pytest.approx(dict.fromkeys([0, 64, 128, 192], 0.25))
    counted = outcomes("counting")
    assert round(4 * np.sin(np.pi * max(counted, key=counted.get) / 8) ** 2) == 1
    for name, start, x in (("hhl_2x2", 8, [3, 1]), ("euler", 132, (2 / 3) ** np.arange(4))):
        found = outcomes(name)
        moduli = np.sqrt([found[start + k] for k in range(len(x))])
        np.testing.assert_allclose(
            moduli / np.linalg.norm(moduli), x / np.linalg.norm(x), atol=0.02
        )
