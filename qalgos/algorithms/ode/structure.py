"""Finding out that a function f(t, y) is a polynomial in y, and which."""

import functools
import numbers
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qalgos.errors import InputError, LimitError, QalgosError
from qalgos.inputs import checks
from qalgos.inputs.labels import Names
from qalgos.numerics.stepping import carleman
from qalgos.numerics.stepping.carleman import Monomial, Terms
from qalgos.numerics.stepping.history import SCAN, Equation

Function = Callable[[float, np.ndarray], np.ndarray]
UserFunction = Callable[[float, np.ndarray], ArrayLike]

_HERE = Path(__file__).parent
MAX_DEGREE = 8
_MOST_FITTED = 1000  # Monomials that are found from numbers alone.
_CONFIRMATIONS = 64
_AGREES, _AGREES_FAR = 1e-8, 1e-6
_TOO_HIGH = f"fun has a degree above {MAX_DEGREE} in y, which is the limit."
_ADVICE = (
    "Only polynomials in y can be solved; t may enter in any way. Replace the term by its Taylor "
    "polynomial, or make it an unknown with an equation of its own."
)


class _Symbol:
    """A polynomial in y. Whatever would lead out of the polynomials names itself in an error."""

    def __init__(self, terms: dict[Monomial, complex], names: Names) -> None:
        self.terms, self.names = terms, names

    def __str__(self) -> str:
        def text(own: Monomial, c: complex) -> str:
            return "*".join([f"{c:.4g}"] * (c != 1 or not own) + [self.names[k] for k in own])

        shown = [text(*term) for term in self.terms.items()][:5]
        return " + ".join(shown + ["..."] * (len(self.terms) > 5)).replace("+ -", "- ") or "0"

    def _terms(self, other: object) -> dict[Monomial, complex] | None:
        if isinstance(other, _Symbol):
            return other.terms
        return {(): other} if isinstance(other, numbers.Complex | np.bool_) else None  # type: ignore[dict-item]

    def __add__(self, other: object) -> "_Symbol":
        if (theirs := self._terms(other)) is None:
            return NotImplemented
        total = dict(self.terms)
        for own, c in theirs.items():
            total[own] = total.get(own, 0) + c
        return _Symbol({own: c for own, c in total.items() if c}, self.names)

    def __mul__(self, other: object) -> "_Symbol":
        if (theirs := self._terms(other)) is None:
            return NotImplemented
        total: dict[Monomial, complex] = {}
        for left, a in self.terms.items():
            for right, b in theirs.items():
                if len(own := tuple(sorted(left + right))) > MAX_DEGREE:
                    raise LimitError(_TOO_HIGH)
                total[own] = total.get(own, 0) + a * b
        return _Symbol({own: c for own, c in total.items() if c}, self.names)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "_Symbol":
        return self * -1

    def __pos__(self) -> "_Symbol":
        return self

    def __sub__(self, other: "_Symbol | complex") -> "_Symbol":
        return self + -other

    def __rsub__(self, other: object) -> "_Symbol":
        return -self + other

    def __truediv__(self, other: "_Symbol | complex") -> "_Symbol":
        return self * (1 / other)

    def __rtruediv__(self, other: object) -> NoReturn:
        self._refuse(f"a division by {self}")

    def __pow__(self, power: object) -> "_Symbol":
        if not isinstance(power, numbers.Real) or power < 0 or power % 1:
            self._refuse(f"the term ({self})**{power}")
        factors = [self] * min(int(float(power)), MAX_DEGREE + 1)
        return functools.reduce(_Symbol.__mul__, factors, _Symbol({(): 1}, self.names))

    def __rpow__(self, base: object) -> NoReturn:
        self._refuse(f"the term {base}**({self})")

    def __abs__(self) -> NoReturn:
        self._refuse(f"the term abs({self})")

    def __mod__(self, other: object) -> NoReturn:
        self._refuse(f"the term ({self}) % {other}")

    def _branch(self, *other: object) -> NoReturn:
        self._refuse(f"a branch on {self}")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _branch

    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        """NumPy applies np.sin to an object by calling its ``sin``."""
        if not isinstance(getattr(np, name, None), np.ufunc) or name == "conjugate":
            raise AttributeError(name)
        return lambda *others: self._refuse(f"the term {name}({self})")

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(f"fun has {what}. {_ADVICE}")


@dataclass(frozen=True, eq=False)
class Field:
    """A right side that is a polynomial in y.

    Attributes:
        call: Its value, checked.
        terms: Its coefficients at a time.
        steady, steady_constant: Whether those of y's monomials, and the constant, stay the same.
        inside: A time at which steady coefficients are read. At the span's ends they may jump.
        doubt: What to say if the function turns out to differ from its ``terms``.
    """

    call: Function
    terms: Callable[[float], Terms]
    degree: int
    steady: bool
    steady_constant: bool
    inside: float
    doubt: str

    def confirm(self, times: np.ndarray, states: np.ndarray) -> None:
        """Check the terms where the solution went, which may be far from where they were found."""
        chosen = [*range(0, len(times), 1 + len(times) // 32), np.abs(states).max(axis=0).argmax()]
        times = times[chosen] + 1e-9 * (self.inside - times[chosen])
        if not _agree(self.call, self.terms, times, states.T[chosen], _AGREES_FAR):
            raise InputError(f"{self.doubt}. {_ADVICE}")

    def linear(self, y0: np.ndarray, start: float, stop: float) -> Equation:
        """The equation, if the degree is at most 1."""

        @functools.lru_cache(256)
        def A(t: float) -> np.ndarray:
            return carleman.differentiate(self.terms(t), 0 * y0)

        return Equation(
            lambda t: A(self.inside if self.steady else t),
            lambda t: self.call(self.inside if self.steady_constant else t, 0 * y0),
            y0,
            start,
            stop,
            self.steady,
            self.steady_constant,
            self.call,
        )


def _agree(
    call: Function,
    terms: Callable[[float], Terms],
    times: np.ndarray,
    points: np.ndarray,
    gap: float,
) -> bool:
    for t, y in zip(times, points, strict=True):
        largest = carleman.evaluate({k: np.abs(c) for k, c in terms(t).items()}, np.abs(y)).max()
        if np.abs(carleman.evaluate(terms(t), y) - call(t, y)).max() > gap * largest:
            return False
    return True


def read_field(fun: UserFunction, y0: np.ndarray, start: float, stop: float, names: Names) -> Field:
    """Call ``fun`` on symbols, and confirm what that shows at random points."""

    def call(t: float, y: np.ndarray) -> np.ndarray:
        place = f"fun(t = {t:.6g}, y)"
        try:
            with np.errstate(all="ignore"):
                found = fun(float(t), y.copy())
        except (ArithmeticError, ValueError, TypeError, IndexError) as error:
            if isinstance(error, QalgosError):
                raise
            raise InputError(f"{place} cannot be evaluated: {error}.") from error
        if len(found := checks.vector(np.atleast_1d(found), place)) != len(y0):
            raise InputError(f"{place} has {len(found)} entries, but y0 has {len(y0)}.")
        return found

    call(start, y0)
    rng, size = np.random.default_rng(0), np.abs(y0).max() or 1.0
    times = start + (stop - start) * (np.arange(_CONFIRMATIONS) + rng.random()) / _CONFIRMATIONS
    points = size * rng.normal(size=(len(times), len(y0), 2)) @ [1, 1j * np.iscomplexobj(y0)]
    points = points if np.iscomplexobj(y0) else points.real

    def agrees(terms: Callable[[float], Terms]) -> bool:
        return _agree(call, terms, times, points, _AGREES)

    # On a fine grid, so that a short pulse shows.
    scan = start + (stop - start) * (np.arange(SCAN) + 0.5) / SCAN

    def field(terms: Callable[[float], Terms]) -> Field:
        pushes, wholes = (np.array([call(t, y) for t in scan]) for y in (0 * y0, points[0]))
        noise = 1e-14 * np.abs(wholes).max()
        changes = [np.abs(rows - rows[0]).max(axis=1) for rows in (wholes - pushes, pushes)]
        seen = [*times[:: 1 if changes[0].max() > noise else len(times)], scan[changes[0].argmax()]]
        degree = max(len(own) for t in seen for own in [(), *terms(t)])
        steady = changes[0].max() <= noise, not changes[1].any()
        frozen = (lambda t: terms(scan[0])) if all(steady) else terms
        return Field(call, frozen, degree, *steady, scan[0], cause)

    cause = "fun gives other values for numbers than for symbols"
    try:
        terms = functools.lru_cache(256)(functools.partial(_trace_terms, fun, names))
        if agrees(terms):
            return field(terms)
    except (TypeError, ValueError, AttributeError) as error:
        if isinstance(error, QalgosError):
            raise
        # It needs numbers: it may fill an array of floats, or use a sparse matrix or math.sin.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.line for frame in frames if Path(frame.filename).parent != _HERE]
        cause = "fun is no polynomial in y" + (f"; see {lines[0]!r}" if any(lines) else "")
    for degree in range(1, MAX_DEGREE + 1):
        if degree > 1 and carleman.count_monomials(len(y0), degree) > _MOST_FITTED:
            break
        try:
            if agrees(fit := _fit_terms(call, len(y0), degree, size)):
                return field(fit)
        except InputError:  # As where a logarithm meets a negative y.
            break
    raise InputError(f"{cause}. {_ADVICE}")


def _trace_terms(fun: UserFunction, names: Names, t: float) -> Terms:
    symbols = np.array([_Symbol({(k,): 1}, names) for k in range(len(names))], object)
    found = fun(float(t), symbols)
    entries = [found] if isinstance(found, _Symbol) else np.ravel(np.array(found, object))
    terms: Terms = {}
    for row, entry in enumerate(entries):
        entry = entry.item() if isinstance(entry, np.ndarray) else entry
        for own, c in (entry.terms if isinstance(entry, _Symbol) else {(): entry}).items():
            terms.setdefault(own, np.zeros(len(names), complex))[row] = c
    return {own: checks.array(part, f"fun(t = {t:.6g}, y)") for own, part in terms.items()}


def _fit_terms(call: Function, count: int, degree: int, size: float) -> Callable[[float], Terms]:
    """The polynomial of a degree that agrees with a function on a simplex of points."""
    basis = [(), *carleman.list_monomials(count, degree)]
    points = np.array([np.bincount(np.array(own, int), minlength=count) for own in basis], float)
    fit = np.linalg.inv(np.column_stack([points[:, list(own)].prod(axis=1) for own in basis]))

    @functools.lru_cache(256)
    def terms(t: float) -> Terms:
        values = np.array([call(t, size * point) for point in points])
        parts = fit @ values
        parts[np.abs(parts) < 1e-13 * (np.abs(fit) @ np.abs(values))] = 0
        return {own: c / size ** len(own) for own, c in zip(basis, parts, strict=True) if c.any()}

    return terms
