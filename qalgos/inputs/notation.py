"""Sums of products as people write them: linear expressions and Pauli sums. No eval is used."""

import itertools
import re
from collections.abc import Callable

from qalgos.errors import InputError, LimitError
from qalgos.inputs.text import quote

Terms = dict[tuple[str, ...], complex]
"""The coefficient of each product of symbols. The empty product is the constant."""

REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
COMPLEX = rf"\(\s*[-+]?(?:{REAL}\s*[-+]\s*)?{REAL}[ij]\s*\)"
_SIGNED = rf"{COMPLEX}|[-+]?{REAL}(?:\s*[-+]\s*{REAL}[ij]|[ij])?"
_LABEL = r"(?<![\w.])[IXYZ]+(?!\w)"
_WIRES = r"(?:wires\s*=\s*)?\[?[\d,\s]*\]?"
_INDEXED = rf"(?:qml\.)?(?:Pauli)?(?:Identity|[IXYZ])(?:_?\d+|\({_WIRES}\))"
_MOST_TERMS, _DEEPEST, _MOST_QUBITS = 200_000, 40, 1000


def parse_number(text: str) -> complex:
    return complex(re.sub(r"[\s()]", "", text).replace("i", "j"))


def read_terms(
    text: str, number: str, symbol: str, check: Callable[[tuple[str, ...]], None]
) -> Terms:
    """Multiply out an expression of + - * / and brackets. A product may leave out its sign.

    Args:
        number, symbol: The patterns of the two kinds of operand.
        check: Raises an error for a product that is not allowed.
    """
    pattern = re.compile(rf"(?P<number>{number})|(?P<symbol>{symbol})|(?P<sign>\S)")
    tokens = [*((m.lastgroup or "", m[0]) for m in pattern.finditer(text)), ("end", "")][::-1]

    def take(signs: str) -> str:
        return tokens.pop()[1] if tokens[-1][0] == "sign" and tokens[-1][1] in signs else ""

    def make_error() -> InputError:
        rest = "".join(token for _, token in tokens[:-12:-1])
        return InputError(f"cannot read on from {quote(rest)}." if rest else "it ends too soon.")

    def read_sum(depth: int) -> Terms:
        found, sign = dict[tuple[str, ...], complex](), "+"
        while sign:
            for key, value in read_product(depth).items():
                found[key] = found.get(key, 0) + (-value if sign == "-" else value)
            sign = take("+-")
        return found

    def read_product(depth: int) -> Terms:
        found = read_factor(depth)
        while (sign := take("*@·×/")) or tokens[-1][0] == "symbol" or tokens[-1][1] in ("(", "["):
            other = read_factor(depth)
            if sign == "/":
                if other.keys() != {()} or not other[()]:
                    raise InputError("it divides by zero, or by something that is no number.")
                other = {(): 1 / other[()]}
            if len(found) * len(other) > _MOST_TERMS:
                raise LimitError(f"it multiplies out to more than {_MOST_TERMS:,} terms.")
            pairs, found = itertools.product(found.items(), other.items()), {}
            for (left, a), (right, b) in pairs:
                check(key := left + right)
                found[key] = found.get(key, 0) + a * b
        return found

    def read_factor(depth: int) -> Terms:
        scale = 1
        while sign := take("+-"):
            scale *= -1 if sign == "-" else 1
        if tokens[-1][0] in ("number", "symbol"):
            kind, token = tokens.pop()
            return {(): scale * parse_number(token)} if kind == "number" else {(token,): scale}
        if depth > _DEEPEST or not (opened := take("([")):
            raise make_error()
        close = ")" if opened == "(" else "]"
        if take(close):  # An empty product.
            return {(): scale}
        inner = read_sum(depth + 1)
        if not take(close):
            raise make_error()
        return {key: scale * value for key, value in inner.items()}

    found = read_sum(0)
    if len(tokens) > 1:
        raise make_error()
    return found


def parse_linear_terms(text: str) -> Terms:
    """The coefficient of each unknown. Only in brackets, as in (1+2i)x, is i imaginary."""

    def require_linear(product: tuple[str, ...]) -> None:
        if len(product) > 1:
            raise InputError(f"{quote('·'.join(product))} is not linear.")

    name = r"[^\W\d²³¹⁰-⁹½¼¾](?:[^\W²³¹⁰-⁹]|\[\d+\])*(?![\w]|\s*\()"
    return read_terms(text, rf"{COMPLEX}(?=\s*[\w*·]|\s*$)|{REAL}", name, require_linear)


def looks_like_paulis(text: str) -> bool:
    """Whether a text is surely meant as a Pauli sum, and no table."""
    marks = r"\*\s*[IXYZ]+\b|\[\s*[IXYZ]\d+[\] ]|\b(?:Pauli)?[XYZ]\((?:\d|wires)"
    return bool(re.search(marks + "|SparsePauliOp|SparseObservable", text))


def parse_pauli_terms(text: str) -> list[tuple[str, complex]]:
    """Labels, with qubit 0 last, and their coefficients.

    In the text a label such as ``IZ`` has that order too; an index as in ``Z0`` names a qubit.
    """
    text = re.sub(r"(?m)^\s*(?:#|%|//).*|np\.\w+(?=\()", "", text).strip()
    if not re.search(rf"{_LABEL}|{_INDEXED}", text):
        raise InputError("there is no Pauli string such as IZ or Z0.")
    if shown := re.search(r"SparsePauliOp\((.*)coeffs\s*=(.*)", text, re.DOTALL):
        labels, values = re.findall(_LABEL, shown[1]), re.findall(_SIGNED, shown[2])
        if len(labels) != len(values) or "..." in text:
            raise InputError("this printed SparsePauliOp is cut short. Save its to_list().")
        return list(zip(labels, map(parse_number, values), strict=True))
    # A title or a header may stand above.
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    while len(lines) > 1 and _is_title(lines[0]):
        del lines[0]
    text = re.sub(r"^\s*\w+\s*=(?!\s*\[\d)", "", "\n".join(lines))
    return _parse_pairs(text) or _parse_sum(text)


def _is_title(line: str) -> bool:
    rest = re.sub(rf"{_INDEXED}|{_LABEL}|{_SIGNED}|^\s*\w+\s*=|SparseObservable.*:", "", line)
    term = looks_like_paulis(line) or re.search(rf"{_LABEL}\W+\d", line)
    return bool(re.search(r"[^\W\d]{2}", rest)) and not term


def _parse_pairs(text: str) -> list[tuple[str, complex]] | None:
    """Each label with its number, either one first, among nothing but punctuation."""
    if ";" in text or "\t" in text or re.search(r"[IXYZ] +-?\d+,\d|\d,\d+ +[IXYZ]", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    token = re.compile(rf"({_LABEL})|({_SIGNED})")
    found = token.findall(text)
    if not found or len(found) % 2 or token.sub("", text).strip("()[]{},;:|'\" \t\n"):
        return None
    labels, values = (found[::2], found[1::2]) if found[0][0] else (found[1::2], found[::2])
    if not (all(label for label, _ in labels) and all(value for _, value in values)):
        return None
    return [(a[0], parse_number(b[1])) for a, b in zip(labels, values, strict=True)]


def _parse_sum(text: str) -> list[tuple[str, complex]]:
    width = 1
    if shown := re.fullmatch(r"(?s)<SparseObservable with .*? on (\d{1,3}) qubits?:(.*)>", text):
        width, text = int(shown[1]), shown[2]
    # A new line starts a new term, unless a sign joins the two.
    text = re.sub(r"(?<=[\w)\]])[ \t,;]*\n\s*(?=[\w.(\[])", " + ", text).rstrip(",; ")

    def require_short(product: tuple[str, ...]) -> None:
        if len(product) > _MOST_QUBITS:
            raise LimitError(f"a term has more than {_MOST_QUBITS} factors.")

    terms = read_terms(text, rf"{COMPLEX}|{REAL}j?", rf"{_INDEXED}|[IXYZ]+(?!\w)", require_short)
    placed = [_place_letters(product) for product in terms]
    lengths = {len(s) for product in terms for s in product if s.isalpha()}
    width = max(width, *(max(letters, default=0) + 1 for letters in placed))
    if lengths - {width}:
        raise InputError("the labels differ in length. Pad the shorter ones with I.")
    labels = ("".join(own.get(q, "I") for q in reversed(range(width))) for own in placed)
    return list(zip(labels, terms.values(), strict=True))


def _place_letters(product: tuple[str, ...]) -> dict[int, str]:
    """The letter on each qubit."""
    letters: dict[int, str] = {}
    for symbol in product:
        if symbol.isalpha():
            own = dict(enumerate(symbol[::-1]))
        else:
            letter = re.sub(r"^(qml\.)?(Pauli)?", "", symbol)[0]
            own = dict.fromkeys((int(k[:9]) for k in re.findall(r"\d+", symbol)), letter)
        if max(own, default=0) >= _MOST_QUBITS:
            raise LimitError(f"{quote(symbol)} is past the limit of {_MOST_QUBITS} qubits.")
        if own.keys() & letters.keys():
            raise InputError(f"{quote(' '.join(product))} acts twice on one qubit. Simplify it.")
        letters |= own
    return letters
