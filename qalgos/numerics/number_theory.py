"""From outcomes near multiples of 2^bits/p to candidates for p."""

from collections.abc import Iterator


def denominators(outcome: int, bits: int, most: int) -> Iterator[int]:
    """The denominators, up to ``most``, of the convergents of outcome/2^bits."""
    top, bottom, previous, current = 2**bits, outcome % 2**bits, 0, 1
    while current <= most:
        yield current
        if not bottom:
            return
        term, top, bottom = top // bottom, bottom, top % bottom
        previous, current = current, term * current + previous
