"""Running many plans, here or on any executor."""

import functools
from collections.abc import Iterable
from concurrent.futures import Executor, Future, as_completed

import numpy as np

from qalgos.backends.selection import BackendLike
from qalgos.errors import InputError, QalgosError, RunError
from qalgos.host.progress import progress
from qalgos.inputs import checks
from qalgos.runs.loops import Loop
from qalgos.runs.plan import Plan, R
from qalgos.runs.running import run


def sweep(
    plans: Iterable[Plan[R] | Loop[R]],
    backend: BackendLike | list[BackendLike] | tuple[BackendLike, ...] = None,
    *,
    shots: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> list[R | QalgosError]:
    """Run many plans.

    Args:
        plans: Or loops.
        backend: One for all plans, or a list with one for each.
        shots: As for ``run``.
        seed: Each plan gets an independent seed from it, whichever executor runs it.
        executor: Any ``concurrent.futures.Executor``, or a Dask ``Client``. None runs here.

    Returns:
        The results, in order. A plan that fails leaves its error there.

    Example:
        >>> import qalgos
        >>> [found.order for found in qalgos.sweep(qalgos.plan_order(a, 15) for a in (2, 4))]
        [4, 2]
    """
    if not isinstance(plans, Iterable) or not (executor is None or hasattr(executor, "submit")):
        raise InputError(
            "sweep takes a list of plans, and an executor such as ThreadPoolExecutor(2)."
        )
    given = list(plans)
    backends = list(backend) if isinstance(backend, list | tuple) else [backend] * len(given)
    if len(backends) != len(given):
        counts = f"{len(given)} plans and {len(backends)} back ends"
        raise InputError(f"There are {counts}. Give one for each.")
    sequence = np.random.SeedSequence(None if seed is None else checks.integer(seed, "seed"))
    seeds = sequence.generate_state(len(given), np.uint64).tolist()
    each = zip(given, backends, seeds, strict=True)
    jobs = [functools.partial(_attempt, plan, where, shots, own) for plan, where, own in each]
    with progress("Sweeping", len(jobs)) as task:
        if executor is None:
            results = []
            for job in jobs:
                results.append(job())
                task.advance()
            return results
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        futures = [executor.submit(job) for job in jobs]
        try:
            for _ in as_completed(futures):
                task.advance()
        except KeyboardInterrupt:
            for future in futures:
                future.cancel()
            raise
    return [_collect(future) for future in futures]


def _collect(future: "Future[R | QalgosError]") -> R | QalgosError:
    try:
        return future.result()
    except Exception as error:  # A lost worker, say.
        return _as_error(error)


def _attempt(
    plan: Plan[R] | Loop[R], backend: BackendLike, shots: int | None, seed: int
) -> R | QalgosError:
    try:
        return run(plan, backend, shots=shots, seed=seed)
    except Exception as error:  # One plan's failure must not lose the others' results.
        return _as_error(error)


def _as_error(error: BaseException) -> QalgosError:
    if isinstance(error, QalgosError):
        return error
    wrapped = RunError(f"{type(error).__name__}: {error}")
    wrapped.__cause__ = error
    return wrapped
