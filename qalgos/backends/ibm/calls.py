"""Calling the client so that it fails clearly, in time, for good, and keeps the token."""

import contextlib
import functools
import logging
import os
import re
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import requests
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from qalgos.errors import InputError, QalgosError, ServiceError
from qalgos.inputs import checks

T = TypeVar("T")
_tokens: set[str] = set()


_BAD_REPLIES = (requests.exceptions.RetryError, requests.JSONDecodeError)
_NO_REPLIES = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
_PAUSES = (0.5, 2.0)  # Seconds before each further try of a call that is safe to repeat.


class _GivenUp(BaseException):
    """Ends an abandoned thread. The client would catch an ``Exception`` and try again."""


class _Caller(threading.Thread):
    """Runs one call of the client, whose own requests have no time limit."""

    def __init__(self, action: Callable[[], object]) -> None:
        super().__init__(daemon=True)
        self.action, self.future = action, Future[Any]()
        self.lock, self.sockets, self.wanted = threading.Lock(), set[socket.socket](), True

    def run(self) -> None:
        try:
            self.future.set_result(self.action())
        except (Exception, _GivenUp) as error:
            self.future.set_exception(error)

    def give_up(self) -> None:
        """Cut what is being sent, and let nothing more out."""
        with self.lock:
            self.wanted = False
        for own in self.sockets if not self.future.done() else ():
            with contextlib.suppress(OSError):
                socket.socket.shutdown(own, socket.SHUT_RDWR)  # Beneath any TLS.


@functools.cache
def _watch_requests() -> None:
    """The client opens many HTTP sessions of its own. Only Python's audit events see them all."""

    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "http.client.send" and isinstance(own := threading.current_thread(), _Caller):
            with own.lock:
                if not own.wanted:
                    raise _GivenUp
                own.sockets.add(arguments[0].sock)

    sys.addaudithook(watch)


def read_timeout() -> float:
    """Seconds to wait for one reply."""
    try:
        return checks.between(float(os.environ.get("QALGOS_TIMEOUT") or 30), "QALGOS_TIMEOUT")
    except ValueError:
        raise InputError("QALGOS_TIMEOUT must be a positive number of seconds.") from None


def keep_secret(token: str | None) -> None:
    """Never let ``token`` into a message."""
    if token:
        _tokens.add(token)


def redact(text: object) -> str:
    """One short line of the service's text, without tokens."""
    line = re.sub(r"eyJ[\w-]+\.[\w-]+\.[\w-]*", "***", str(text))
    for token in _tokens:
        line = line.replace(token, "***")
    return " ".join(line.split()).strip("'\"")[:300]


def call(doing: str, action: Callable[[], T], seconds: float | None = None) -> T:
    """Run a call that is safe to repeat, and try it again after a 429, a 5xx or a lost reply."""
    for pause in _PAUSES:
        try:
            return call_once(doing, action, seconds)
        except ServiceError as error:
            if not error.passing or error.code == error.TIMED_OUT:
                raise
        time.sleep(pause)
    return call_once(doing, action, seconds)


def call_once(doing: str, action: Callable[[], T], seconds: float | None = None) -> T:
    """Run a call with a time limit. Once this has returned or raised, the call sends no more."""
    _watch_requests()
    caller, seconds = _Caller(action), seconds or read_timeout()
    logger = logging.getLogger("qiskit_ibm_runtime")
    level = logger.level
    # The client's warnings repeat what is checked here, and may quote the service's replies.
    logger.setLevel(max(logger.getEffectiveLevel(), logging.ERROR))
    try:
        with warnings.catch_warnings(action="ignore"):
            caller.start()
            failure = caller.future.exception(seconds)
    except TimeoutError:
        raise ServiceError(
            f"IBM did not answer within {seconds:g} s (QALGOS_TIMEOUT) while {doing}.",
            ServiceError.TIMED_OUT,
        ) from None
    finally:
        caller.give_up()
        logger.setLevel(level)
    if failure is None:
        return caller.future.result()
    # Raised without a cause, so that no traceback shows the client's unredacted text.
    raise failure if isinstance(failure, QalgosError) else _explain(failure, doing)


def _explain(error: BaseException, doing: str) -> QalgosError:
    chain = [error]
    while len(chain) < 10 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    replies = [*chain, *(getattr(link, "response", None) for link in chain)]
    codes = [getattr(reply, "status_code", None) for reply in replies]
    code = next((code for code in codes if isinstance(code, int) and code > 0), None)
    if isinstance(error, AccountNotFoundError):
        return InputError(
            "No IBM account was found. Set QISKIT_IBM_TOKEN in the environment or in a .env file, "
            "or try a simulated device such as fake_fez."
        )
    if code == 401 or (isinstance(error, InvalidAccountError) and 400 <= (code or 0) < 429):
        return ServiceError(
            "IBM rejected the token. Check QISKIT_IBM_TOKEN, an IBM Cloud API key.", 401
        )
    if code == 429:
        return ServiceError(f"IBM got too many requests (429) while {doing}. Wait a little.", 429)
    if code or any(isinstance(link, _BAD_REPLIES) for link in chain):
        return ServiceError(f"IBM's service failed while {doing}: {redact(error)}", code or 502)
    if any(isinstance(link, _NO_REPLIES) for link in chain):
        message = f"The connection to IBM failed while {doing}. Check the network."
        return ServiceError(message, ServiceError.NO_REPLY)
    if isinstance(error, IBMInputValueError | InvalidAccountError):
        return InputError(f"{redact(error)} Check the instance and the account's settings.")
    message = f"{type(error).__name__} on this machine while {doing}: {redact(chain[-1])}"
    return ServiceError(message)
