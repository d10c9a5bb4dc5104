"""Fit the constants of ``DeviceModel`` again, and judge them on devices that the fit did not see.

The fit uses four fake devices that are not on IBM's free plan, with two levels of unreported noise.
Forecasts are medians or least-squares slopes. The weights of a vector's error bars maximise the
likelihood of the true errors. Each group of constants behind an interval is scaled by the least
factor with which 95% of the intervals hold. The free devices then judge the result.
"""

import math
from dataclasses import fields, replace

import numpy as np
import scipy.optimize

import qalgos
from benchmarks import trials
from benchmarks.backends import REALISTIC, make_free_device
from benchmarks.measure import map_on_all_cores, table
from qalgos.backends.cost import bound_cost
from qalgos.backends.devices.extrapolation import estimate_kept_share
from qalgos.backends.devices.model import MODEL, compute_loss
from qalgos.host.progress import silence
from qalgos.runs.uncertainty import list_signs_of_bias

DEVICES = ("fake_boston", "fake_pittsburgh", "fake_aachen", "fake_torino")
CASES = {"system": 48, "phase": 40, "amplitude": 30, "eigenvalues": 12, "evolution": 40}
GROUPS = {
    "phase": ("peak_shift",),
    "amplitude": ("share_error", "angle_error"),
    "eigenvalues": ("uneven_decay", "phase_drift", "phase_offset", "jitter", "ghost_weight"),
    "evolution": ("mean_damping", "mean_shift"),
}
FACTORS = (0.25, 0.5, 1, 2, 4)
FIRST_SEED = 1000  # Apart from the seeds of every test and table.


def make_training_device(case):
    """Every fifth case is not extrapolated, so that both kinds of run are fitted."""
    return qalgos.Profile(
        DEVICES[case % len(DEVICES)],
        seeds=2,
        unreported_noise=1 if case % 3 == 1 else REALISTIC,
        extrapolation="auto" if case % 5 else False,
    )


def describe_system(case):
    """What a run shows of a vector's errors, all relative to the true x."""
    device = make_training_device(case)
    result = trials.run_trial("system", FIRST_SEED + case, device).result
    run, decoder = result.execution, result.execution.decoder
    A, b = decoder.equations.A, decoder.equations.b
    truth, measured = np.linalg.solve(A, b), run.measured

    def read(other):
        return decoder.solution(other).value

    def relate(vector):
        return np.linalg.norm(vector) / np.linalg.norm(truth)

    def turn_away(vector):
        """The error that is left after the best step length."""
        return relate(vector * (vector @ truth) / (vector @ vector) - truth)

    exact, count = qalgos.solve(A, b, tol=result.tol).x, len(run.circuits)
    raw = read(replace(run, outcomes=measured.outcomes[:count]))
    pair = measured.outcomes[::count]  # The main circuit, and then its folded form.
    return {
        "level": device.unreported_noise,
        "noise": run.mostly_noise,
        "extrapolated": result.extrapolated,
        "loss": compute_loss(run.error_free),
        "calibrated": compute_loss(min(cost.error_free for cost in run.costs)),
        "main loss": compute_loss(run.error_free_by_circuit[0]),
        "kept": estimate_kept_share(*pair, measured.bits[0]) if result.extrapolated else 1,
        "logical": bound_cost(run.circuits[-1]).two_qubit_gates + run.circuits[-1].num_qubits,
        "routed": run.costs[-1].two_qubit_gates,
        "error": relate(result.x - truth),
        "bias": relate(result.x - exact),
        "raw bias": relate(raw - exact),
        "raw turn": turn_away(raw),
        "exact turn": turn_away(exact),
        "bound": result.error_bound,
        "stderr": relate(result.stderr),
    } | {name: relate(sign) for name, sign in list_signs_of_bias(read, run).items()}


def fit_slope(x, y):
    return float(x @ y / (x @ x))


def fit_vectors(described):
    """Runs that are mostly noise are left out, since their error bars do not use the model."""
    rows = [row for row in described if not row["noise"]]
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    loss, folded = column["loss"], column["extrapolated"]
    bias = np.sqrt(np.maximum(column["bias"] ** 2 - column["stderr"] ** 2, 0))
    names = [field.name for field in fields(MODEL) if field.name in column]

    def compute_misfit(logarithms):
        parts = np.exp(logarithms)[:, None] * [column[name] for name in names]
        variances = column["stderr"] ** 2 + column["bound"] ** 2 + (parts**2).sum(axis=0)
        # The last term holds a weight of which the runs say nothing near a third.
        prior = np.sum((logarithms + 1) ** 2)
        return np.sum(np.log(variances) + column["error"] ** 2 / variances) + prior / 2

    weights = np.exp(scipy.optimize.minimize(compute_misfit, -np.ones(len(names))).x)
    return dict(zip(names, weights.tolist(), strict=True)) | {
        "raw_bias": fit_slope(loss, column["raw bias"]),
        "extrapolated_bias": fit_slope((loss * (1 + loss / 4))[folded], bias[folded]),
        "hidden_loss": np.median((loss / column["calibrated"])[column["level"] == REALISTIC]),
        "decay": np.median(-np.log(column["kept"][folded] + 1e-9) / column["main loss"][folded]),
        "routing_growth": np.polyfit(np.log(column["logical"]), np.log(column["routed"]), 1)[0],
        "correction_bound": np.median(column["exact turn"] / column["bound"]),
        "correction_bias": np.median(column["raw turn"] / column["raw bias"]),
    }


def scale_group(kind, factor):
    return {name: factor * getattr(MODEL, name) for name in GROUPS[kind]}


def rescore(problem, trial, model):
    """The same run, decoded with another model."""
    if trial.result is None:
        return trial
    run = replace(trial.result.execution, model=model)
    again = trials.Problem(lambda *_: run.decode().warn_if_missed(), problem.score)
    return trials.run_problem(trial.kind, again, None, None)._replace(result=None)


def try_factors(kind, case):
    """Whether an interval holds with each factor; and a series' error over its resolution."""
    problem = trials.draw_problem(kind, FIRST_SEED + case)
    trial = trials.run_problem(kind, problem, make_training_device(case), case)
    models = (replace(MODEL, **scale_group(kind, factor)) for factor in FACTORS)
    scored = [rescore(problem, trial, model) for model in models]
    share = math.nan
    if kind == "eigenvalues" and len(trial.result.weights):
        decoder, heaviest = trial.result.execution.decoder, np.argmax(trial.result.weights)
        with silence():
            error = problem.score(keep_value(trial.result, heaviest))[0]
        share = MODEL.series_error * error / decoder.forecast_error(np.ones(1), math.inf)
    # Too narrow a model may also show by a warning that the data do not fit it.
    return [trial.warned or (other.covered and not other.warned) for other in scored], share


def keep_value(result, index):
    return replace(
        result, eigenvalues=result.eigenvalues[[index]], intervals=result.intervals[[index]]
    )


def fit():
    constants = fit_vectors(map_on_all_cores(describe_system, range(CASES["system"])))
    for kind in GROUPS:
        cases = range(CASES[kind])
        held, shares = zip(*map_on_all_cores(try_factors, [kind] * len(cases), cases), strict=True)
        enough = np.mean(held, axis=0) >= 0.95
        constants |= scale_group(kind, FACTORS[enough.argmax() if enough.any() else -1])
        if kind == "eigenvalues":
            constants["series_error"] = math.sqrt(np.nanmean(np.square(shares)))
    return replace(MODEL, **{name: float(value) for name, value in constants.items()})


def judge_case(kind, case, fitted):
    problem = trials.draw_problem(kind, case)
    trial = trials.run_problem(kind, problem, make_free_device(case), case)
    return trial._replace(result=None), rescore(problem, trial, fitted)


def judge(fitted):
    """For each kind of problem: its cases, and how many hold or warn with either model."""
    for kind, count in CASES.items():
        count //= 2
        pairs = map_on_all_cores(judge_case, [kind] * count, range(count), [fitted] * count)
        columns = zip(*pairs, strict=True)
        yield kind, count, *(sum(t.covered or t.warned for t in column) for column in columns)


def main():
    fitted = fit()
    rows = ((f"`{name}`", value, getattr(fitted, name)) for name, value in vars(MODEL).items())
    table("The model of a device's noise", ["Constant", "In use", "Fitted again"], rows)
    header = ["Problem", "Cases", "Hold or warn, as in use", "As fitted again"]
    table("The same model on the free devices", header, judge(fitted))
