"""Signing in, and calling the client so that it fails clearly, in time, and keeps the token."""

import io
import logging
import os
import re
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

import dotenv
import requests
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountManager, AccountNotFoundError, InvalidAccountError

from qalgos import checks
from qalgos.errors import InputError, QalgosError, RunError
from qalgos.text import naming, read_text

T = TypeVar("T")
_PREFIX = "QISKIT_IBM_"
_tokens: set[str] = set()


class ServiceError(RunError):
    """A call to IBM failed.

    Attributes:
        rejected: The service answered with a refusal, so the call had no effect.
    """

    def __init__(self, message: str, rejected: bool = False) -> None:
        super().__init__(message)
        self.rejected = rejected


def patience() -> float:
    """Seconds to wait for one reply."""
    try:
        return checks.between(float(os.environ.get("QALGOS_TIMEOUT") or 30), "QALGOS_TIMEOUT")
    except ValueError:
        raise InputError("QALGOS_TIMEOUT must be a positive number of seconds.") from None


def keep_secret(token: str | None) -> None:
    """Never let ``token`` into a message."""
    if token:
        _tokens.add(token)


def redacted(text: object) -> str:
    """One short line of the service's text, without tokens."""
    line = re.sub(r"eyJ[\w-]+\.[\w-]+\.[\w-]*", "***", str(text))
    for token in _tokens:
        line = line.replace(token, "***")
    return " ".join(line.split()).strip("'\"")[:300]


def call(doing: str, action: Callable[[], T], seconds: float | None = None) -> T:
    """Run a call of the client, whose own requests have no time limit, on a disposable thread."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(action())
        except Exception as error:
            future.set_exception(error)

    seconds = seconds or patience()
    logger = logging.getLogger("qiskit_ibm_runtime")
    level = logger.level
    # The client's warnings repeat what is checked here, and may quote the service's replies.
    logger.setLevel(max(logger.getEffectiveLevel(), logging.ERROR))
    try:
        with warnings.catch_warnings(action="ignore"):
            threading.Thread(target=work, daemon=True).start()
            failure = future.exception(seconds)
    except TimeoutError:
        raise ServiceError(
            f"IBM did not answer within {seconds:g} s while {doing}. Try again, or raise "
            "QALGOS_TIMEOUT."
        ) from None
    finally:
        logger.setLevel(level)
    if failure is None:
        return future.result()
    # Raised without a cause, so that no traceback shows the client's unredacted text.
    raise failure if isinstance(failure, QalgosError) else _explain(failure, doing)


def _explain(error: BaseException, doing: str) -> QalgosError:
    chain = [error]
    while len(chain) < 10 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    codes = [getattr(link, "status_code", None) for link in chain]
    code = next((code for code in codes if isinstance(code, int) and code > 0), None)
    offline = any(isinstance(link, requests.ConnectionError | requests.Timeout) for link in chain)
    if isinstance(error, AccountNotFoundError):
        return InputError(
            "No IBM account was found. Set QISKIT_IBM_TOKEN in the environment or in a .env file, "
            "or try a simulated device such as fake_fez."
        )
    if offline:
        return ServiceError(f"The connection to IBM failed while {doing}. Check the network.")
    refused = isinstance(error, InvalidAccountError) and (code or 0) < 429
    if refused or code == 401 or "NotAuthorized" in type(error).__name__:
        return ServiceError(
            "IBM rejected the token. Check QISKIT_IBM_TOKEN, an IBM Cloud API key.", True
        )
    if code == 429:
        return ServiceError(
            f"IBM got too many requests (429) while {doing}. Wait and try again.", True
        )
    return ServiceError(
        f"IBM's service failed while {doing}: {redacted(error)}", 400 <= (code or 0) < 500
    )


def _credentials() -> dict[str, Any]:
    """From the environment, else from a .env file; empty to use Qiskit's saved account."""
    values: dict[str, Any] = {k: v for k, v in os.environ.items() if k.startswith(_PREFIX) and v}
    # With a token in the environment, a stray .env must not redirect it to another address.
    if _PREFIX + "TOKEN" not in values and (path := dotenv.find_dotenv(usecwd=True)):
        with naming(path):
            text = read_text(path) if Path(path).read_bytes().strip() else ""
        values = dotenv.dotenv_values(stream=io.StringIO(text)) | values
    found = {
        key: values.get(_PREFIX + key.upper()) for key in ("token", "instance", "url", "channel")
    }
    found = {key: value.strip() for key, value in found.items() if value}
    return found if "token" in found else {key: found[key] for key in found.keys() & {"instance"}}


def connect(instance: str | None = None) -> QiskitRuntimeService:
    """Sign in. ``instance`` overrides the account's own."""

    def sign_in() -> QiskitRuntimeService:
        account = _credentials() | ({"instance": instance} if instance else {})
        keep_secret(account.get("token") or AccountManager.get().token)
        return QiskitRuntimeService(**account)

    return call("signing in", sign_in)


def find_device(name: str, qubits: int) -> IBMBackend:
    """A device by name, or the least busy one that has enough qubits."""
    service = connect()

    def find() -> IBMBackend:
        try:
            least = name == "least_busy"
            device = service.least_busy(min_num_qubits=qubits) if least else service.backend(name)
        except QiskitBackendNotFoundError:
            names = ", ".join(backend.name for backend in service.backends())
            if not names:  # The client hides why the list failed.
                raise ServiceError("IBM listed no devices. Check the token's instance.") from None
            wanted = f"is online with {qubits} qubits" if least else f"is called {name!r}"
            raise InputError(f"No device of this account {wanted}. It has: {names}.") from None
        device.target  # noqa: B018 - loads the calibration while the time limit holds.
        return device

    return call(f"looking up {name}", find)
