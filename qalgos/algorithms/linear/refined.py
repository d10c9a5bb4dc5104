"""What the results of linear systems and of differential equations say of refinement."""

from dataclasses import dataclass

from qalgos.errors import InputError
from qalgos.runs import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Refined(Result):
    """A result that may have been refined. If so, its circuits are those of the last round.

    Attributes:
        rounds: Of refinement; or else of amplitude amplification. No call has both.
        certified_error: After refinement, a bound on ‖x − A⁻¹b‖/‖A⁻¹b‖ from the residual, which
            holds whatever the noise did. An equation's x is its whole history.
        error_by_round: That bound after each round.
        tol: That the circuit was built for, or that refinement aimed at.
    """

    rounds: int = 0
    certified_error: float | None = None
    error_by_round: tuple[float, ...] = ()
    tol: float | None = None

    def tabulate_refinement(self) -> dict[str, str]:
        if self.certified_error is None:
            return {}
        return {
            "certified error": f"{self.certified_error:.2g} of the norm{format_tol(self.tol)}",
            "rounds of refinement": f"{self.rounds}, with {self.total_shots:,} shots in all",
        }


def format_tol(tol: float | None) -> str:
    return f" (tol = {tol:g})" if tol else ""


def read_refine(refine: bool | str) -> bool | str:
    """Check the argument ``refine``."""
    if not isinstance(refine, bool) and refine != "auto":
        raise InputError(f'refine must be "auto", True or False, not {refine!r}.')
    return refine
