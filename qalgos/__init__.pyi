from . import circuits as circuits
from . import files as files
from . import plots as plots
from .algorithms.linear.solution import SolveResult as SolveResult
from .algorithms.linear.solving import plan_solve as plan_solve
from .algorithms.linear.solving import solve as solve
from .algorithms.plan import Plan as Plan
from .algorithms.resources import Resources as Resources
from .algorithms.result import Result as Result
from .algorithms.running import estimate as estimate
from .algorithms.running import run as run
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .errors import NoGoodShotError as NoGoodShotError
from .errors import QalgosError as QalgosError
from .errors import QalgosWarning as QalgosWarning
from .errors import RunError as RunError

__version__: str
