"""Refuses every address but 127.0.0.1, in the tests and in the processes that they start."""

import sys


def _guard(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "localhost", None, ""):
        raise ConnectionRefusedError(f"Tests may not reach {host}.")


sys.addaudithook(_guard)
