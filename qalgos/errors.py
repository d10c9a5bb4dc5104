"""The errors and the warning that qalgos raises."""


class QalgosError(Exception):
    """Base of every error that qalgos raises on purpose."""


class InputError(QalgosError, ValueError):
    """The input is wrong. The message names the cause and the way out."""


class LimitError(QalgosError):
    """The job is too large. Raised before the memory is allocated."""


class RunError(QalgosError):
    """The circuits could not be run, or their outcomes hold no answer."""


class NoGoodShotError(RunError):
    """Every shot of a circuit failed its post-selection."""


class QalgosWarning(UserWarning):
    """The job runs, but its result may not be what the caller wants."""
