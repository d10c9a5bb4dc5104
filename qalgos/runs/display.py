"""How results look as text, as HTML and as JSON data."""

import dataclasses
import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Fields = dict[str, Any]
"""A JSON object, which users index as deeply as they like."""


class Summarised:
    """Gives a dataclass a short repr, a table in Jupyter and ``to_dict`` from ``summary``."""

    def summary(self) -> dict[str, str]:
        """The few rows that a person wants to see."""
        raise NotImplementedError

    def to_dict(self) -> Fields:
        """The fields as JSON data. A complex number becomes ``[re, im]``."""
        return _list_fields(self)

    def __repr__(self) -> str:
        rows = "; ".join(f"{name}: {text}" for name, text in list(self.summary().items())[:4])
        return f"{type(self).__name__}({rows})"

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
            for name, text in self.summary().items()
        )
        return f"<table>{rows}</table>"


def _list_fields(value: Any) -> Fields:
    """Fields marked ``repr=False`` are internals."""
    return {f.name: as_json(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr}


def as_json(value: object) -> object:
    """A value as JSON data."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        return _list_fields(value)
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def format_number(value: complex, error: float | None = None) -> str:
    """A number to six digits, or to two digits of its standard error."""
    digits = 6
    if error and value:
        size, error_size = math.floor(math.log10(abs(value))), math.floor(math.log10(error))
        digits = max(1, min(9, 2 + size - error_size))
    text = f"{value.real:.{digits}g}"
    if isinstance(value, complex):
        text += f"{value.imag:+.{digits}g}i"
    return f"{text} ± {error:.2g}" if error else text


def format_numbers(values: np.ndarray, most: int = 6, names: Sequence[str] | None = None) -> str:
    """The start of a vector."""
    shown = [f"{value:.4g}".replace("j", "i") for value in values[:most].tolist()]
    if names:
        shown = [f"{name} = {text}" for name, text in zip(names, shown, strict=False)]
    return f"[{', '.join(shown + ['...'] * (len(values) > most))}]"
