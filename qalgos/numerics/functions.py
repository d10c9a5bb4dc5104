"""A user's function of a real number: calling it safely, and finding where it is not smooth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from qalgos.errors import InputError, LimitError

Range = tuple[float, float]

_FIRST_CELLS = 64
_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2  # In a cell, with both its ends.
_SMOOTH = 1e-6  # In a smooth cell, the last Chebyshev coefficients are below this share of f.
_NEGLIGIBLE = 1e-6  # Of f's median size. Smaller values may be mostly round-off.
_MOST_CELLS = 2**14  # At once. More are needed only beyond any degree that a circuit can have.
_FINEST = 1e-9  # The narrowest cell, over the size of the spectrum.
_NEAR = 1e-6  # Of the size of the spectrum. Breaks that are nearer than this count as one.
_CONTINUOUS = 0.01  # Of f's size. A square root changes by a tenth of this within _NEAR of 0.


@dataclass(frozen=True)
class Function:
    """A Python function that takes arrays, and gives NaN wherever it is undefined."""

    given: Callable[[Any], Any]

    @property
    def name(self) -> str:
        name = getattr(self.given, "__name__", "f")
        return name if name.isidentifier() else "f"

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._call_on_array(points.ravel())
            if values is None:
                values = np.array([self._call_on_number(x) for x in points.ravel().tolist()])
        values = np.where(np.isfinite(values), values, np.nan).reshape(points.shape)
        return values if values.imag.any() else values.real

    def _call_on_array(self, points: np.ndarray) -> np.ndarray | None:
        try:
            values = np.asarray(self.given(points.copy()), complex)
        except Exception:  # It may take only numbers. If it fails on those too, that is reported.
            return None
        return values if values.shape == points.shape else None

    def _call_on_number(self, x: float) -> complex:
        try:
            value = self.given(x)
        except (ArithmeticError, ValueError):  # As from math.log(-1), or from 1 / 0.
            return math.nan
        except Exception as error:
            raise InputError(
                f"{self.name} fails on the number {x:.4g}: {error!r}. Give a function of one real "
                "number."
            ) from error
        number = np.asarray(value)
        if number.size != 1 or not (number.dtype.kind in "biufc" or hasattr(value, "__complex__")):
            raise InputError(
                f"{self.name} returns {value!r} for {x:.4g}. It must return one real or complex "
                "number."
            )
        return complex(number.item())


class Break(NamedTuple):
    """A range in which a function is undefined, or a point at which it is not smooth.

    Attributes:
        point: The roundest number in a narrow range; the middle of a wide one.
        wide: The function is undefined all over the range.
        harmless: The function is continuous, and has a value at ``point``.
    """

    low: float
    high: float
    point: float
    wide: bool
    harmless: bool


def find_breaks(f: Function, low: float, high: float) -> list[Break]:
    """Halve each cell in which f is not smooth, until only points and undefined ranges are left."""
    size = max(abs(low), abs(high))
    edges = np.linspace(low, high, _FIRST_CELLS + 1)
    starts, width = edges[:-1], edges[1] - edges[0]
    sizes = np.abs(f(edges))
    sizes = sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)
    ranges: list[Range] = []
    while len(starts):
        if len(starts) > _MOST_CELLS:
            raise LimitError(
                f"{f.name} varies too fast between {low:.4g} and {high:.4g} for any polynomial of "
                "a circuit to follow it. Give a smoother function."
            )
        values = f(starts[:, None] + width * _NODES)
        undefined = np.isnan(values).all(axis=1)
        heights = np.maximum(np.abs(values).max(axis=1), _NEGLIGIBLE * np.median(sizes))
        scaled = values / np.where(heights > 0, heights, 1)[:, None]
        tails = np.abs(scipy.fft.dct(scaled, 1)[:, -3:]).max(axis=1) / (len(_NODES) - 1)
        rough = ~(tails <= _SMOOTH)  # A NaN counts as rough.
        final = rough if width <= _FINEST * size else undefined
        ranges += [(start, start + width) for start in starts[final].tolist()]
        starts, width = starts[rough & ~final], width / 2
        starts = np.r_[starts, starts + width]
    typical = float(np.quantile(sizes, 0.9))
    return [_classify(f, *ends, size, typical) for ends in _merge(ranges, _NEAR * size)]


def _merge(ranges: list[Range], gap: float) -> list[Range]:
    merged: list[Range] = []
    for low, high in sorted(ranges):
        if merged and low - merged[-1][1] <= gap:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged


def _classify(f: Function, low: float, high: float, size: float, typical: float) -> Break:
    middle, near = (low + high) / 2, _NEAR * size
    if high - low > near:
        return Break(low, high, middle, wide=True, harmless=False)
    point = round(middle, -math.floor(math.log10(near))) + 0.0
    value, *beside = f(point + near * np.array([0.0, -1, 1]))
    change = (
        np.nanmax(np.abs(np.subtract([value, *beside], value))) if np.isfinite(value) else np.inf
    )
    return Break(low, high, point, wide=False, harmless=bool(change <= _CONTINUOUS * typical))
