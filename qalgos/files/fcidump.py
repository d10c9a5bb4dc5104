"""A molecule's integrals in an FCIDUMP file, as the Hamiltonian

    H = E + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ.

Orbital p, counted from 0, is qubit 2p with spin up and qubit 2p + 1 with spin down. The orbitals
are real, so (pq|rs) = (qp|rs) = (rs|pq), and one line stands for up to eight integrals.

Reference: Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989).
"""

import itertools
import math
import re

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qalgos.errors import InputError, LimitError, warn
from qalgos.inputs.fermions import Molecule, map_to_paulis
from qalgos.inputs.notation import REAL
from qalgos.inputs.text import quote

MAX_ORBITALS = 24
_SAME = 1e-6  # Hartree. Repeats of an integral may differ by their rounding.
_START = re.compile(r'(?im)^[ \t"]*[&$][ \t]*FCI\b|^[^#!%\n]*\bNORB\s*=\s*\d+[\s,]*NELEC')
_END = re.compile(r"(?im)[&$][ \t]*END\b|/|[&$][ \t]*$")
_ENTRY = re.compile(rf"([-+]?{REAL})([-+]\d{{3}})?((?: \d{{1,9}}){{4}})")
_UNREAD = {"unrestricted": "I?UHF", "complex": "TREL|I?COMPLEX"}


def is_fcidump(text: str) -> bool:
    return bool(_START.search(text))


def read_fcidump(text: str) -> Molecule:
    """The Hamiltonian, with its Hartree–Fock state if the header gives the electrons."""
    text = re.sub(r"[!#].*", "", text)
    if not (start := _START.search(text)):
        raise _make_error(1, "the header is missing. Add one like '&FCI NORB=2, NELEC=2 &END'.")
    line = text.count("\n", 0, start.start()) + 1
    if not (end := _END.search(text, start.end())):
        raise _make_error(line, "the header has no end. Close it with &END.")
    size, electrons = _read_header(text[start.start() : end.start()].upper(), line)
    table = _read_integrals(text[end.end() :], text.count("\n", 0, end.end()) + 1, size)
    core, one, two = table[0, 0, 0, 0], table[1:, 1:, 0, 0], table[1:, 1:, 1:, 1:]
    molecule = Molecule(_map_integrals(core, one, two))
    molecule.occupied = _fill_orbitals(one, two, *electrons) if electrons else None
    return molecule


def _make_error(line: int, cause: str) -> InputError:
    return InputError(f"as FCIDUMP, line {line}: {cause}")


def _read_header(header: str, line: int) -> tuple[int, tuple[int, int] | None]:
    """The number of orbitals, and of electrons with each spin."""
    for kind, key in _UNREAD.items():
        if found := re.search(rf"\b({key})\s*=\s*(\.?T|[1-9])", header):
            cause = f"{kind} orbitals ({found[1]}) are not read. Write real RHF or ROHF orbitals."
            raise _make_error(line + header.count("\n", 0, found.start()), cause)
    numbers = {}
    for key, value in re.findall(r'\b(NORB|NELEC|MS2)\s*=\s*([^\s,;"]*)', header):
        if not re.fullmatch(r"[-+]?\d{1,9}", value) or key in numbers:
            raise _make_error(line, f"{key} must be a whole number, and be given once.")
        numbers[key] = int(value)
    if (size := numbers.get("NORB", 0)) < 1:
        raise _make_error(line, "the header must give the number of orbitals, as in NORB=2.")
    if size > MAX_ORBITALS:
        raise LimitError(
            f"the FCIDUMP has {size} orbitals. The limit is {MAX_ORBITALS}; write an active space."
        )
    if (count := numbers.get("NELEC")) is None:
        return size, None
    up, odd = divmod(count + (spin := numbers.get("MS2", count % 2)), 2)
    if odd or not (0 <= up <= size and 0 <= count - up <= size):
        raise _make_error(line, f"no state has NELEC={count} and MS2={spin} in {size} orbitals.")
    return size, (up, count - up)


def _read_integrals(text: str, first: int, size: int) -> np.ndarray:
    """Each value under its four indices and their mirror images. An index of 0 is no orbital."""
    found: dict[tuple[int, ...], tuple[float, int]] = {}
    for line, row in enumerate(text.split("\n"), first):
        if not (cells := re.findall(r'[^\s,;"]+', row)):
            continue
        entry = _ENTRY.fullmatch(" ".join(cells).lower().replace("d", "e"))
        if not entry or not math.isfinite(value := float(entry[1]) * float(f"1e{entry[2] or 0}")):
            cause = "is not a number and four orbitals, like '0.5 1 1 2 2'."
            if "(" in row or (len(cells) == 6 and "." in cells[1]):
                cause = "is complex, and complex orbitals are not read. Write real ones."
            raise _make_error(line, f"{quote(' '.join(row.split()))} {cause}")
        p, q, r, s = indices = tuple(map(int, entry[3].split()))
        if max(indices) > size or list(indices) != sorted(indices, key=bool, reverse=True):
            raise _make_error(line, f"{indices} is no integral of the orbitals 1 to {size}.")
        if r and not s:
            raise _make_error(line, f"{indices} is no integral: it has three orbitals.")
        key = max((p, q, r, s), (q, p, r, s), (p, q, s, r), (q, p, s, r))
        known, where = found.setdefault(max(key, key[2:] + key[:2]), (value, line))
        if abs(known - value) > _SAME:
            raise _make_error(
                line,
                f"the integral {indices} differs from its equal on line {where}. Write real, "
                "restricted orbitals in chemists' order, not unrestricted or complex ones.",
            )
    if not any(q and not r for _, q, r, _ in found):
        last = first + text.rstrip().count("\n")
        raise _make_error(last, "it ends with no one-electron integral. Copy the whole file again.")
    if (0, 0, 0, 0) not in found:
        warn("The FCIDUMP may be cut short: it has no core energy. If that is 0, add '0 0 0 0 0'.")
    table, (a, b, c, d) = np.zeros((size + 1,) * 4), np.array(list(found)).T
    for left, right in itertools.product([(a, b), (b, a)], [(c, d), (d, c)]):
        table[left + right] = table[right + left] = [value for value, _ in found.values()]
    return table


def _map_integrals(core: float, one: np.ndarray, two: np.ndarray) -> SparsePauliOp:
    """H on the qubits. Of each two-electron term and its adjoint, only one is multiplied out."""
    spin, width = np.eye(2), 2 * len(one)
    one, two = np.kron(one, spin), np.kron(two, np.multiply.outer(spin, spin))
    pairs = np.transpose(np.triu_indices(width, 1))
    left, right = np.triu_indices(len(pairs))
    p, r, s, q = (quartets := np.hstack([pairs[left], pairs[right]])).T
    values = (two[p, q, r, s] - two[p, s, r, q]) * np.where(left == right, 1, 2)
    groups = [
        (np.zeros((1, 0), np.int64), np.zeros(0), np.array([core])),
        (np.argwhere(one), np.array([1, 0]), one[one != 0]),
        (quartets[values != 0], np.array([1, 1, 0, 0]), values[values != 0]),
    ]
    total = map_to_paulis(groups, width)
    # The Hermitian part has the real coefficients.
    return SparsePauliOp(total.paulis, total.coeffs.real)[(total.coeffs.imag == 0).nonzero()[0]]


def _fill_orbitals(one: np.ndarray, two: np.ndarray, up: int, down: int) -> frozenset[int]:
    """The qubits of the Hartree–Fock state.

    Some programs list orbitals by symmetry, so two are swapped for as long as the energy falls.
    """
    coulomb, exchange = np.einsum("ppqq->pq", two), np.einsum("pqqp->pq", two)

    def compute_energy(ranks: np.ndarray) -> float:
        a, b = 1.0 * (ranks < up), 1.0 * (ranks < down)
        repulsion = (a + b) @ coulomb @ (a + b) - a @ exchange @ a - b @ exchange @ b
        return float(one.diagonal() @ (a + b) + repulsion / 2)

    best = ranks = np.arange(len(one))
    while best is ranks or compute_energy(best) < compute_energy(ranks) - _SAME:
        ranks, pairs = best, itertools.combinations_with_replacement(range(len(one)), 2)
        swaps = (np.select([ranks == i, ranks == j], [j, i], ranks) for i, j in pairs)
        best = min(swaps, key=compute_energy)
    return frozenset(np.flatnonzero(ranks[:, None] < [up, down]).tolist())
