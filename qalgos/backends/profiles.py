"""Run profiles: a device, shots, and compiler and error-suppression settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qalgos import checks
from qalgos.errors import InputError
from qalgos.text import FileName, naming, read_toml

_TABLES = {
    "": ("backend", "shots", "force", "estimator", "circuits_per_job"),
    "compiler": ("optimization_level", "seeds"),
    "suppression": ("dynamical_decoupling", "twirling", "readout_mitigation"),
}


@dataclass(frozen=True)
class Profile:
    """How to run. Pass one, or the path of its TOML form, as ``backend``.

    Attributes:
        backend: A name, or a Qiskit backend or sampler. None is noiseless and local.
        shots: Shots of each circuit, unless the call names its own.
        force: Run on a real device even if the result is expected to be noise.
        estimator: On a real device, measure small observables with the Estimator.
        circuits_per_job: Split a plan into jobs of this many circuits.
        optimization_level: Of Qiskit's transpiler.
        seeds: Compilations to try; the one with the least expected error is kept.
        dynamical_decoupling, twirling: On a real device, where the circuit permits.
        readout_mitigation: Correct counts for the device's reported readout errors.
        aer: Options of ``AerSimulator``, for ``aer`` and the fake devices.
    """

    backend: Any = None
    shots: int | None = None
    force: bool = False
    estimator: bool = True
    circuits_per_job: int | None = None
    optimization_level: int = 2
    seeds: int = 12
    dynamical_decoupling: bool = True
    twirling: bool = True
    readout_mitigation: bool = True
    aer: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("shots", "circuits_per_job"):
            if getattr(self, name) is not None:
                checks.integer(getattr(self, name), name, 1)
        checks.integer(self.optimization_level, "optimization_level", 0, 3)
        checks.integer(self.seeds, "seeds", 1, 1000)
        for name in ("force", "estimator", *_TABLES["suppression"]):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
        if not isinstance(self.aer, Mapping):
            raise InputError("aer must be a table of AerSimulator's options.")


def load_profile(path: FileName) -> Profile:
    """Read a profile from a TOML file."""
    with naming(path):
        content = read_toml(path)
        settings = {"aer": content.pop("aer", {})}
        tables = {name: content.pop(name, {}) for name in _TABLES if name} | {"": content}
        for table, entries in tables.items():
            if not isinstance(entries, dict):
                raise InputError(f"{table} must be a table. Write [{table}] above its keys.")
            for key in entries:
                _check_key(key, table)
            settings |= entries
        if not isinstance(settings.get("backend"), str):
            raise InputError('the back end is not named. Add a line like backend = "fake_fez".')
        return Profile(**settings)


def _check_key(key: str, table: str) -> None:
    homes = {name: home for home, names in _TABLES.items() for name in names}
    checks.choice(key, "key", [*homes, "compiler", "suppression", "aer"])
    if homes.get(key) != table:
        place = f"under [{homes[key]}]" if homes.get(key) else "at the top of the file"
        raise InputError(f"{key} belongs {place}. Move it there.")
