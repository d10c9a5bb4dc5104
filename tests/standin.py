"""A stand-in for IBM's service on 127.0.0.1, for the real, unmocked Runtime client.

It checks each circuit against the device's ISA and runs it on noiseless Aer.
"""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qalgos.backends.noisy import fake_backend

TOKEN = "dummy-token-0123456789"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:1111::"
QUEUES = {"ibm_boston": 2, "ibm_fez": 7, "ibm_miami": 9}


def snapshot(name):
    return fake_backend(name.replace("ibm_", "fake_"))


class StandIn(ThreadingHTTPServer):
    """The service. Tests set its attributes to make it misbehave.

    Attributes:
        on_post: What follows a job's POST: ``ok``; ``502``, ``drop`` or ``hang`` after accepting
            it; ``429`` or ``lost`` instead of accepting it.
        state: The status of every job that has not been cancelled.
        on_results: ``ok``, ``empty`` or ``hang``.
    """

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.jobs, self.programs, self.results, self.batches = {}, {}, {}, []
        self.on_post, self.on_results, self.state, self.usage = "ok", "ok", "Completed", {}
        self.posted, self.polled, self.closing = (threading.Event() for _ in range(3))

    @property
    def environment(self):
        base = f"http://127.0.0.1:{self.server_port}"
        return {
            "IAM_URL": base,
            "GLOBAL_SEARCH_URL": f"{base}/search",
            "GLOBAL_CATALOG_URL": f"{base}/catalog",
            "QISKIT_IBM_URL": f"{base}/experimental",  # The client uses such a URL unchanged.
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
        }

    def handle_error(self, request, client_address):
        if not self.closing.is_set():
            super().handle_error(request, client_address)

    def accept(self, body):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        program, _ = converter.decoder(converter.model.model_validate(body["params"]))
        validate_isa_circuits(
            [item.circuit for item in program.items], snapshot(body["backend"]).target
        )
        job_id = f"job{len(self.jobs):04}"
        self.programs[job_id] = program, body["params"]["quantum_program"]
        self.jobs[job_id] = {
            "id": job_id,
            "backend": body["backend"],
            "program": {"id": body["program_id"]},
            "created": "2026-01-01T00:00:00Z",
            "tags": body.get("tags", []),
            "session_id": body.get("session_id"),
        }
        self.posted.set()
        return self.jobs[job_id]

    def describe(self, job):
        reason = f"Calibration failed for {TOKEN}" if self.state == "Failed" else None
        return {"state": {"status": self.state, "reason": reason}} | job

    def execute(self, job_id):
        program, sent = self.programs[job_id]
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        # The Estimator measures every qubit of the device, which only this method can hold.
        wide = any(item.circuit.num_clbits > 100 for item in program.items)
        simulator = AerSimulator(method="matrix_product_state" if wide else "automatic")
        # Angles are rounded to this many decimals.
        done = run_quantum_program(
            simulator, program, SimulatorOptions(seed_simulator=7, angle_decimals=12)
        )
        data = [
            {
                "metadata": {},
                "results": {k: CompressedTensorModel.from_numpy(v) for k, v in item.items()},
            }
            for item in done
        ]
        echoed = {key: sent[key] for key in ("passthrough_data", "semantic_role")}
        return QuantumProgramResultModel(
            data=data, metadata={"chunk_timing": []}, **echoed
        ).model_dump_json()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def reply(self, content="", code=200):
        data = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(code)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def route(self):
        service, url = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        match [self.command, *url.path.removeprefix("/experimental").strip("/").split("/")]:
            case ["POST", "identity", "token"]:
                if (key := parse_qs(body)["apikey"][0]) != TOKEN:
                    return self.reply({"errorMessage": f"Key {key} was not found"}, 400)
                claims = {"iat": int(time.time()), "exp": int(time.time()) + 3600}
                self.reply({"access_token": jwt.encode(claims, "k" * 32)})
            case ["POST", "search", *_]:
                item = {"crn": CRN, "name": "open", "tags": [], "service_plan_unique_id": "plan"}
                self.reply({"items": [item | {"doc": {"extensions": {"any": 1}}}]})
            case ["GET", "catalog", *_]:
                self.reply(
                    {
                        "overview_ui": {"en": {"display_name": "open"}},
                        "metadata": {"pricing": {"type": "free"}},
                    }
                )
            case ["GET", "backends"]:
                online = {"status": {"name": "online"}, "qubits": 120}
                self.reply(
                    {
                        "devices": [
                            {"name": n, "queue_length": q} | online for n, q in QUEUES.items()
                        ]
                    }
                )
            case ["GET", "backends", name, "status"]:
                self.reply({"state": True, "status": "active", "length_queue": QUEUES[name]})
            case ["GET", "backends", name, part]:
                fake = snapshot(name)
                file = fake.conf_filename if part == "configuration" else fake.props_filename
                self.reply(
                    json.loads(Path(fake.dirname, file).read_text()) | {"backend_name": name}
                )
            case ["GET", "instances", "usage"]:
                self.reply(service.usage)
            case ["POST", "sessions"]:
                service.batches.append(json.loads(body))
                self.reply({"id": f"batch{len(service.batches)}"})
            case ["PATCH", "sessions", _]:
                self.reply(code=204)
            case ["POST", "jobs"]:
                self.post_job(json.loads(body))
            case ["GET", "jobs"]:
                tags = set(parse_qs(url.query).get("tags", []))
                jobs = [
                    service.describe(j) for j in service.jobs.values() if tags <= set(j["tags"])
                ]
                self.reply({"jobs": jobs, "count": len(jobs)})
            case ["GET", "jobs", job_id] if job_id in service.jobs:
                self.reply(service.describe(service.jobs[job_id]))
                service.polled.set()
            case ["POST", "jobs", job_id, "cancel"]:
                service.jobs[job_id]["state"] = {"status": "Cancelled"}
                self.reply(code=204)
            case ["GET", "jobs", job_id, "results"]:
                if service.on_results == "hang":
                    return service.closing.wait(60)
                if service.on_results == "empty" or service.state != "Completed":
                    return self.reply()
                if job_id not in service.results:
                    service.results[job_id] = service.execute(job_id)
                self.reply(service.results[job_id])
            case _:
                self.reply({}, 404)

    def post_job(self, body):
        fault = self.server.on_post
        if fault == "429":
            return self.reply({}, 429)
        job = None if fault == "lost" else self.server.accept(body)
        if fault == "hang":
            self.server.closing.wait(60)
        elif fault not in ("drop", "lost"):
            self.reply(job, 502 if fault == "502" else 200)

    do_GET = do_POST = do_PATCH = route
