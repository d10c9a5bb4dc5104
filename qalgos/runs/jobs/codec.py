"""Plain data to JSON and back. Only the classes named here can be rebuilt; nothing is pickled."""

import base64
import dataclasses
import functools
import io
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from qalgos.errors import InputError

# The keys, and these classes' field names, are the stored format: a class may move, and gain a
# field that has a default, but any other change needs a new record version and a migration.
_CLASSES = {
    "Basis": "algorithms.linear.observables",
    "CircuitDecoder": "runs.raw",
    "DeviceCost": "backends.devices.cost",
    "Observable": "algorithms.linear.observables",
    "Outcome": "backends.outcomes",
    "Part": "runs.jobs.records",
    "Readout": "algorithms.linear.statistics",
    "Record": "runs.jobs.records",
    "Route": "algorithms.linear.routes.base",
    "PhaseDecoder": "algorithms.phase.planning",
    "EigenvalueDecoder": "algorithms.phase.decoding",
    "CountDecoder": "algorithms.counting.decoding",
    "PeriodDecoder": "algorithms.periods.decoding",
    "XorDecoder": "algorithms.periods.xor",
    "OrderDecoder": "algorithms.shor.planning",
    "FactorDecoder": "algorithms.shor.decoding",
    "Attempt": "algorithms.shor.decoding",
    "OdeDecoder": "algorithms.ode.decoding",
    "Banded": "circuits.encodings.banded",
    "Sum": "circuits.encodings.base",
    "Product": "circuits.encodings.base",
    "PauliSum": "circuits.encodings.paulis",
    "StepOrCopy": "circuits.encodings.history",
    "ResidualCheck": "algorithms.linear.routes.bounds",
    "SolveDecoder": "algorithms.linear.decoding",
}


@functools.cache
def _class(name: str) -> type:
    return pkgutil.resolve_name(f"qalgos.{_CLASSES[name]}:{name}")


def encode(value: Any) -> Any:
    """JSON data. Whatever is not a scalar or a tuple becomes ``{kind: content}``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {"mapping": encode(list(value.items()))}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"integers": value.tolist()}
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return {"npy": base64.b64encode(buffer.getvalue()).decode()}
    name = type(value).__name__
    if name not in _CLASSES or not dataclasses.is_dataclass(value):
        raise InputError(f"A {name} cannot be stored. Only plans made by qalgos can be submitted.")
    return {name: {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}}


def decode(data: Any) -> Any:
    """The inverse of ``encode``."""
    if isinstance(data, list):
        return tuple(map(decode, data))
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    match kind:
        case "mapping":
            return dict(decode(content))
        case "range":
            return range(*content)
        case "bytes":
            return base64.b64decode(content)
        case "integers":
            return np.array(content, dtype=object)
        case "npy":
            return np.load(io.BytesIO(base64.b64decode(content)), allow_pickle=False)
    return _class(kind)(**{name: decode(item) for name, item in content.items()})
