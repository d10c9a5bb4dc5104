"""Textbook RSA, and two quantum attacks on it.

For teaching only: there is no padding, text is encrypted byte by byte, and keys come from a
generator that is not secure. Never protect anything with it.
"""

import math
import numbers
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qalgos.algorithms.shor.decoding import NO_RUN, Attempt, OrderResult
from qalgos.algorithms.shor.planning import factor, find_order
from qalgos.backends.selection import BackendLike
from qalgos.errors import InputError
from qalgos.inputs import checks
from qalgos.numerics.peaks.evidence import word_caveat
from qalgos.runs.result import Result

__all__ = [
    "CrackResult",
    "KeyPair",
    "PrivateKey",
    "PublicKey",
    "crack",
    "decrypt",
    "encrypt",
    "generate_keys",
]


_BALANCED = 14  # Bits. Smaller keys have too few such primes to choose from.


class PublicKey(NamedTuple):
    n: int
    e: int


class PrivateKey(NamedTuple):
    n: int
    d: int


class KeyPair(NamedTuple):
    public: PublicKey
    private: PrivateKey


def generate_keys(
    bits: int = 12,
    *,
    p: int | None = None,
    q: int | None = None,
    e: int | None = None,
    seed: int | None = None,
) -> KeyPair:
    """A key pair whose modulus has ``bits`` bits, or is p·q.

    Args:
        e: The public exponent. By default 65537 or, for a smaller modulus, the first that fits.
    """
    from sympy import isprime

    e = None if e is None else checks.integer(e, "e", 3)
    if p is None and q is None:
        p, q = _random_primes(checks.integer(bits, "bits", 4, 4096), e or 1, seed)
    p, q = checks.integer(p, "p", 2), checks.integer(q, "q", 2)
    if p == q or not (isprime(p) and isprime(q)):
        raise InputError(f"p and q must be two different primes, not {p} and {q}.")
    totient = (p - 1) * (q - 1)
    first = 65537 if totient > 65537 else 3
    e = e or next(k for k in range(first, first + 2 * totient, 2) if math.gcd(k, totient) == 1)
    return KeyPair(PublicKey(p * q, e), PrivateKey(p * q, _inverse(e, totient)))


def _random_primes(bits: int, e: int, seed: int | None) -> tuple[int, int]:
    from sympy import nextprime

    rng = random.Random(None if seed is None else checks.integer(seed, "seed"))
    for _ in range(1000 if e % 2 else 0):
        p = nextprime(rng.randrange(max(2, 2 ** (bits // 2 - 1) - 2), 2 ** (bits // 2) + 1))
        q = nextprime(rng.randrange(2 ** (bits - 1) // p, 2**bits // p))
        if bits >= _BALANCED:  # Of equal length, as real keys are, and as short factoring needs.
            half = (bits + 1) // 2
            p, q = (nextprime(rng.randrange(2 ** (half - 1), 2**half - 2 * half)) for _ in range(2))
        if p != q > 2 and (p * q).bit_length() == bits and math.gcd(e, (p - 1) * (q - 1)) == 1:
            return int(p), int(q)
    raise InputError(f"e = {e} has no inverse for keys of {bits} bits. Choose an odd prime for e.")


def _inverse(e: int, modulus: int) -> int:
    if (shared := math.gcd(e, modulus)) != 1:
        raise InputError(
            f"e = {e} has no inverse: it shares the factor {shared} with (p − 1)(q − 1). Choose "
            "another e."
        )
    return pow(e, -1, modulus) or 1


def _key(key: Any, name: str) -> tuple[int, int]:
    key = getattr(key, name, key)
    if not isinstance(key, Sequence) or len(key) != 2:
        raise InputError(f"The {name} key must be a pair (n, exponent).")
    return checks.integer(key[0], "n", 2), checks.integer(key[1], "The exponent", 1)


def _digits(n: int) -> int:
    """Numbers below n that one byte takes."""
    return next(k for k in range(1, 9) if n**k >= 256)


def _blocks(ciphertext: Any, n: int) -> list[int]:
    many = isinstance(ciphertext, Iterable) and not isinstance(ciphertext, str)
    return [
        checks.integer(c, "A ciphertext", 0, n - 1) for c in (ciphertext if many else [ciphertext])
    ]


def encrypt(message: int | str, public_key: tuple[int, int] | KeyPair) -> int | list[int]:
    """m^e mod n. A text gives a list: a number for each UTF-8 byte, or several if n < 256."""
    n, e = _key(public_key, "public")
    if not isinstance(message, str):
        return pow(checks.integer(message, "The message", 0, n - 1), e, n)
    try:
        data = message.encode()
    except UnicodeError as error:
        raise InputError("The text is not valid Unicode.") from error
    return [pow(byte // n**k % n, e, n) for byte in data for k in range(_digits(n))]


def decrypt(ciphertext: int | Sequence[int], private_key: tuple[int, int] | KeyPair) -> int | str:
    """c^d mod n. A list gives the text that ``encrypt`` made it from."""
    n, d = _key(private_key, "private")
    plain, size = [pow(c, d, n) for c in _blocks(ciphertext, n)], _digits(n)
    if isinstance(ciphertext, numbers.Integral):
        return plain[0]
    try:
        groups = zip(*[iter(plain)] * size, strict=True)
        return bytes(
            sum(digit * n**k for k, digit in enumerate(group)) for group in groups
        ).decode()
    except ValueError as error:
        raise InputError("The numbers do not decrypt to a text. Check them and the key.") from error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrackResult(Result):
    """A message recovered from the public key alone.

    Attributes:
        private_key, factors: Only the attack by factoring finds these.
        attempts: Every step, in order.
    """

    message: int | str
    method: str
    private_key: PrivateKey | None
    factors: list[int] | None
    attempts: tuple[Attempt, ...]
    last_order: OrderResult | None = field(default=None, repr=False)

    def answer(self) -> dict[str, str]:
        rows = {"message": str(self.message)}
        if self.private_key:
            rows["private exponent"] = str(self.private_key.d)
        return rows | {f"step {k}": str(attempt) for k, attempt in enumerate(self.attempts, 1)}


def crack(
    ciphertext: int | Sequence[int],
    public_key: tuple[int, int] | KeyPair,
    *,
    method: str = "factor",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> CrackResult:
    """Decrypt without the private key.

    Args:
        method: ``factor`` factors n and derives d; ``short`` does so by a short logarithm even if n
            is small. ``order`` finds the order r of the ciphertext c, and takes c^(1/e mod r).
        backend, shots, seed: As for ``run``.
    """
    n, e = _key(public_key, "public")
    blocks = _blocks(ciphertext, n)
    options: dict[str, Any] = {"backend": backend, "shots": shots, "seed": seed}
    if checks.choice(method, "method", ["factor", "short", "order"]) != "order":
        found = factor(n, method="short" if method == "short" else None, **options)
        if len(set(found.factors)) != len(found.factors):
            raise InputError(f"n = {n} has a repeated prime, so it is no RSA modulus.")
        period, factors = math.prod(p - 1 for p in found.factors), found.factors
        attempts, last, execution = found.attempts, found.last_order, found.execution
    else:
        (period, attempts, last), factors = _common_order(blocks, n, options), None
        execution = last.execution if last else NO_RUN
    key = PrivateKey(n, _inverse(e, period))
    return CrackResult(
        execution=execution,
        message=decrypt(ciphertext if isinstance(ciphertext, numbers.Integral) else blocks, key),
        method=method,
        private_key=key if factors else None,
        factors=factors,
        attempts=attempts,
        last_order=last,
    )


def _common_order(
    blocks: list[int], n: int, options: dict[str, Any]
) -> tuple[int, tuple[Attempt, ...], OrderResult | None]:
    """An r with c^(r+1) ≡ c for every block, from as few runs as it takes."""
    period, attempts, last = 1, [], None
    for c in sorted(set(blocks), key=lambda c: (math.gcd(c, n), c)):
        if pow(c, period + 1, n) == c:
            continue
        # A block that shares a factor with n is 0 modulo that factor, and has an order in the rest.
        if (shared := math.gcd(c, n)) > 1:
            attempts.append(
                Attempt(n, True, f"block {c} shares a factor with it", (shared, n // shared), c)
            )
        last = find_order(c, n // shared, **options)
        period = math.lcm(period, last.order)
        seen = tuple(last.execution.outcomes[0].likeliest(8))
        doubt = word_caveat(last.p_value, "the order")
        note = f"block {c} has order {last.order}" + (doubt and f"; {doubt}")
        evidence = last.order, last.peak_share, last.uniform_share, last.p_value
        attempts.append(Attempt(last.modulus, False, note, (), c, seen, *evidence))
    return period, tuple(attempts), last
