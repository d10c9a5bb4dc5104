"""What all problems share: plans, results, running, pricing and jobs. It knows no algorithm."""

from qalgos.backends.selection import BackendLike
from qalgos.runs.display import Summarised, format_number, format_numbers
from qalgos.runs.plan import Accuracy, Decoder, Plan, R
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import estimate, run
from qalgos.runs.tuning import plan_for_backend
from qalgos.runs.uncertainty import estimate_errors
