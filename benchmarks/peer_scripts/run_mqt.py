"""MQT DDSIM's time for one shot of a QPY circuit, or the CX of MQT Bench's Shor circuit."""

import json
import sys
import time
from pathlib import Path

from qiskit import qpy, transpile

if sys.argv[1] == "simulate":
    from mqt.ddsim import DDSIMProvider

    with Path(sys.argv[2]).open("rb") as file:
        (circuit,) = qpy.load(file)
    backend, start = DDSIMProvider().get_backend("qasm_simulator"), time.perf_counter()
    backend.run(circuit, shots=1).result()
    print(json.dumps(time.perf_counter() - start))
else:
    from mqt.bench import BenchmarkLevel, get_benchmark

    circuit = get_benchmark("shor", BenchmarkLevel.ALG, int(sys.argv[2]))
    flat = transpile(
        circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=1, seed_transpiler=1
    )
    print(json.dumps(flat.count_ops()["cx"]))
