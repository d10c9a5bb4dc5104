"""Time-stepping methods for y′ = f(t, y), as data: Runge–Kutta, multistep and Padé.

A Runge–Kutta step is y_{j+1} = y_j + h·Σ_i b_i·k_i, with the slopes
k_i = f(t_j + c_i·h, y_j + h·Σ_l a_il·k_l).

Reference: Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from qalgos.errors import InputError
from qalgos.inputs import checks

_SLACK = 1e-8  # How nearly typed coefficients must meet the order conditions.


def _read_real(value: object, name: str) -> np.ndarray:
    if np.iscomplexobj(array := checks.array(value, name)):
        raise InputError(f"{name} must be real.")
    return array


@dataclass(frozen=True, eq=False, init=False)
class Tableau:
    """A Runge–Kutta method by its Butcher tableau.

    Args:
        a: The square matrix of the stages' coefficients.
        b: The weights, which sum to 1.
        c: The nodes. By default the row sums of ``a``.

    Example:
        >>> import qalgos
        >>> heun = qalgos.Tableau([[0, 0], [1, 0]], [1 / 2, 1 / 2])
        >>> heun.c.tolist(), heun.explicit
        ([0.0, 1.0], True)
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def __init__(self, a: object, b: ArrayLike, c: ArrayLike | None = None) -> None:
        a = np.atleast_2d(_read_real(a, "The tableau's a"))
        b = _read_real(b, "The tableau's b").ravel()
        c = a.sum(axis=-1) if c is None else _read_real(c, "The tableau's c").ravel()
        if a.shape != (len(b), len(b)) or len(c) != len(b):
            raise InputError(
                f"The tableau is inconsistent: with {len(b)} weights, a must be {len(b)} x "
                f"{len(b)} and c must have {len(b)} entries."
            )
        if abs((total := b.sum()) - 1) > _SLACK:
            raise InputError(f"The tableau is inconsistent: its weights sum to {total:.9g}, not 1.")
        if np.abs(a.sum(axis=1) - c).max() > _SLACK:
            raise InputError("The tableau is inconsistent: each node c must be its row's sum in a.")
        vars(self).update(a=a, b=b, c=c)

    @property
    def explicit(self) -> bool:
        return not np.triu(self.a).any()

    def growth(self, z: np.ndarray) -> np.ndarray:
        """The modulus of what one step multiplies y by, for each z = hλ."""
        base, z = np.eye(len(self.b)), z[:, None, None]
        with np.errstate(divide="ignore"):
            numerator = np.linalg.det(base - z * (self.a - self.b))
            return np.abs(numerator) / np.abs(np.linalg.det(base - z * self.a))


@dataclass(frozen=True, eq=False, init=False)
class Multistep:
    """The method Σ_i alpha_i·y_{j+i} = h·Σ_i beta_i·f_{j+i}, oldest value first.

    Args:
        alpha: The coefficients of y. Both lists are divided by the last of these.
        beta: The coefficients of f. The method is explicit if the last is 0.
        starter: Takes the first steps. By default, one of at least the method's order.

    Example:
        >>> import qalgos
        >>> bdf2 = qalgos.Multistep([1, -4, 3], [0, 0, 2])
        >>> bdf2.alpha.round(3).tolist()
        [0.333, -1.333, 1.0]
    """

    alpha: np.ndarray
    beta: np.ndarray
    starter: Tableau

    def __init__(self, alpha: ArrayLike, beta: ArrayLike, starter: Tableau | None = None) -> None:
        alpha, beta = _read_real(alpha, "alpha").ravel(), _read_real(beta, "beta").ravel()
        if len(alpha) != len(beta) or len(alpha) < 2 or not alpha[-1]:
            raise InputError(
                "alpha and beta need the same length, at least 2, and alpha cannot end in 0."
            )
        alpha, beta, k = alpha / alpha[-1], beta / alpha[-1], np.arange(len(alpha), dtype=float)
        defects = (alpha @ k**p - p * beta @ k ** max(p - 1, 0) for p in range(2 * len(k)))
        unmet = (p for p, defect in enumerate(defects) if abs(defect) > _SLACK * len(k) ** p)
        order = next(unmet) - 1
        if order < 1:
            raise InputError(
                "The multistep coefficients are inconsistent: alpha must sum to 0, and Σ i·alpha_i "
                "must equal Σ beta_i. List the oldest value first."
            )
        if np.abs(np.roots(alpha[::-1])).max() > 1 + 1e-6 or abs(beta.sum()) < _SLACK:
            raise InputError(
                "The multistep method is not zero-stable, so it diverges. Check alpha."
            )
        if starter is None:
            starter = _RK4 if order <= 4 and not beta[-1] else _make_gauss((order + 1) // 2)
        vars(self).update(alpha=alpha, beta=beta, starter=starter)

    def growth(self, z: np.ndarray) -> np.ndarray:
        """The modulus of the largest root, for each z = hλ."""
        roots = (np.roots((self.alpha - w * self.beta)[::-1]) for w in z)
        return np.array([np.abs(own).max(initial=0) for own in roots])


@dataclass(frozen=True)
class Pade:
    """Q(hA)·y_{j+1} = P(hA)·y_j, where P/Q is the exponential's diagonal Padé approximant.

    It has order 2·degree, is stable for any step, and adds no unknowns. For coefficients that vary
    it is Obreshkov's method: each power of A stands for a derivative of y.
    """

    degree: int

    @property
    def weights(self) -> np.ndarray:
        """Of P; Q has them with alternating signs."""
        ks = range(self.degree + 1)
        return np.array([math.comb(self.degree, k) / math.perm(2 * self.degree, k) for k in ks])

    def growth(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.abs(np.polyval(self.weights[::-1], z) / np.polyval(self.weights[::-1], -z))


Method = Tableau | Multistep | Pade
MethodLike = str | Method | Mapping[str, ArrayLike]


def _make_gauss(stages: int) -> Tableau:
    """Collocation at the Gauss points, of order 2·stages."""
    nodes, weights = legendre.leggauss(stages)
    c, powers = (nodes[:, None] + 1) / 2, np.arange(1, stages + 1)
    return Tableau(c**powers / powers @ np.linalg.inv(c ** (powers - 1)), weights / 2)


def _make_adams(beta: list[int], denominator: int) -> Multistep:
    return Multistep([0] * (len(beta) - 2) + [-1, 1], np.divide(beta, denominator), _RK4)


_RK4 = Tableau(np.diag([1 / 2, 1 / 2, 1], k=-1), [1 / 6, 1 / 3, 1 / 3, 1 / 6])

METHODS: dict[str, Method] = {
    "euler": Tableau([[0]], [1]),
    "backward_euler": Tableau([[1]], [1]),
    "midpoint": Tableau([[0, 0], [1 / 2, 0]], [0, 1]),
    "rk4": _RK4,
    "rk38": Tableau(
        [[0, 0, 0, 0], [1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0]],
        [1 / 8, 3 / 8, 3 / 8, 1 / 8],
    ),
    "gauss4": _make_gauss(2),
    "lobatto4": Tableau([[0, 0, 0], [1 / 4, 1 / 4, 0], [0, 1, 0]], [1 / 6, 4 / 6, 1 / 6]),
    "pade8": Pade(4),
    "ab2": _make_adams([-1, 3, 0], 2),
    "ab3": _make_adams([5, -16, 23, 0], 12),
    "ab4": _make_adams([-9, 37, -59, 55, 0], 24),
    "am2": _make_adams([1, 1], 2),
    "am3": _make_adams([-1, 8, 5], 12),
    "am4": _make_adams([1, -5, 19, 9], 24),
}


def read_method(method: MethodLike) -> tuple[Method, str]:
    """A method and its name, from a name, its class, a mapping of its fields, or (a, b[, c])."""
    if isinstance(method, Mapping):
        multistep = "alpha" in method or "beta" in method
        keys = ["alpha", "beta"] if multistep else ["a", "b", "c"]
        for key in method:
            checks.choice(key, "key of the method", keys)
        if missing := [key for key in keys[:2] if key not in method]:
            raise InputError(f"The method lacks {missing[0]!r}. Add it.")
        method = Multistep(method["alpha"], method["beta"]) if multistep else Tableau(**method)
    elif isinstance(method, tuple | list) and len(method) in (2, 3):
        method = Tableau(*method)
    if isinstance(method, Tableau | Multistep):
        return method, f"custom {type(method).__name__.lower()}"
    name = checks.choice(method, "method", METHODS)
    return METHODS[name], name
