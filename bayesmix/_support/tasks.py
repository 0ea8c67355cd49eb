"""Independent tasks, each with its own seed: in this process, on workers or on a Dask cluster.

Streams of work that releases the GIL run on threads instead.
"""

import os
import secrets
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import contextmanager, suppress
from threading import Event
from typing import Any, TypeVar

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._support.process import IDLE_SECONDS, ONE_THREAD, follow_parent
from bayesmix._version import __version__

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_TLS_REMEDY = (
    "Name their files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or in "
    "Dask's configuration."
)


def resolve_seed(seed: int | None) -> int:
    """The given seed, or a new one to be stored with the result."""
    if seed is None:
        return secrets.randbelow(2**31)
    if seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed}.")
    return int(seed)


def task_seed(seed: int, *path: int) -> int:
    """The seed of the task at ``path``; it does not depend on where or when the task runs."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1)[0] >> 1)


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield ``(index, function(task))`` as the tasks finish, each with one BLAS thread.

    ``jobs`` is the number of local workers, all usable cores by default. With the address of a
    Dask ``scheduler`` the tasks go to its workers instead. Bind what all tasks share to
    ``function``. An error in a task is raised here, and leaving the loop stops the other tasks.
    """
    tasks = list(tasks)
    workers = worker_count(jobs)
    if scheduler is not None and tasks:
        return _on_cluster(function, tasks, scheduler)
    if min(workers, len(tasks)) <= 1:
        return _in_process(function, tasks)
    return _on_local_workers(function, tasks, workers)


def worker_count(jobs: int | None) -> int:
    """``jobs``, or the cores that this process may use under its affinity and container limits."""
    if jobs is None:
        from loky import cpu_count

        return cpu_count()
    if jobs < 1:
        raise InputError(f"The number of jobs must be 1 or more, not {jobs}.")
    return jobs


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    """Refuse a bad number of jobs or a scheduler that does not answer, before any long work."""
    if jobs is not None:
        worker_count(jobs)
    if scheduler is not None:
        _connect(scheduler).close()


def _in_process(
    function: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[tuple[int, Result]]:
    from threadpoolctl import threadpool_limits

    for index, task in enumerate(tasks):
        with threadpool_limits(1):
            result = function(task)
        yield index, result


def _on_local_workers(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, Result]]:
    # loky's workers never import the user's script, and they stay warm between calls.
    from loky import get_reusable_executor

    executor = get_reusable_executor(
        workers,
        timeout=IDLE_SECONDS,
        initializer=follow_parent,
        initargs=(os.getpid(),),
        env=ONE_THREAD | {"NUMBA_NUM_THREADS": "1"},
    )
    finished = False
    try:
        with _interrupts_held():
            futures = {executor.submit(function, task): k for k, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
        finished = True
    except BrokenExecutor:
        raise ChildProcessError(
            "A worker process died, most likely for lack of memory. Try fewer jobs (--jobs)."
        ) from None
    finally:
        if not finished:
            executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started here inherit a blocked Ctrl-C, so that only this process reports it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _connect(scheduler: str) -> Any:
    if not scheduler:
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    # A client that fails to connect keeps its event loop until the garbage collector closes it. If
    # that happens while the next one starts, the two wait for one lock. So hold it, and close it.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
        with suppress(AttributeError):  # It failed before it had a loop.
            client.close()
        raise InputError(_connection_fault(scheduler, error)) from None
    return client


def _connection_fault(scheduler: str, error: Exception) -> str:
    import ssl

    encrypted = scheduler.startswith(("tls://", "wss://"))
    if encrypted and isinstance(error, TypeError):
        return f"The address '{scheduler}' needs TLS certificates, and Dask has none. {_TLS_REMEDY}"
    # Dask wraps the cause in an error that says only that it timed out.
    cause = error.__cause__ or error
    if isinstance(cause, ssl.SSLError | FileNotFoundError) or "TLS" in str(error):
        return f"The TLS certificates for '{scheduler}' cannot be used ({cause}). {_TLS_REMEDY}"
    return (
        f"No Dask scheduler answers at '{scheduler}' ({error}). Give the address that "
        f"'dask scheduler' printed, such as {'tls' if encrypted else 'tcp'}://HOST:8786."
    )


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str
) -> Iterator[tuple[int, Result]]:
    import cloudpickle
    import distributed

    with _connect(scheduler) as client:
        # Sent once, and as a task: unlike scattered data, that outlives the worker that holds it.
        shared = client.submit(bytes, cloudpickle.dumps(function), pure=False)
        futures = {
            client.submit(_call, __version__, shared, cloudpickle.dumps(task), pure=False): k
            for k, task in enumerate(tasks)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
        except distributed.KilledWorker:
            raise ChildProcessError(
                f"Several Dask workers of '{scheduler}' died on the same task. Give them more "
                "memory or time."
            ) from None
        except CancelledError:
            raise ConnectionError(
                f"The Dask scheduler at '{scheduler}' went away or cancelled the tasks."
            ) from None
        except ImportError as error:
            raise InputError(
                f"The Dask cluster at '{scheduler}' lacks a package ({error}). Start the scheduler "
                "and the workers in the environment that has bayesmix."
            ) from None


def _call(version: str, function: bytes, task: bytes) -> Any:
    """Run one task on a Dask worker. Pickles keep Dask from reading tuples as its own tasks."""
    import pickle

    from threadpoolctl import threadpool_limits

    if version != __version__:
        raise InputError(
            f"A Dask worker has bayesmix {__version__}, not {version}, so its results could "
            "differ. Start the workers in the same environment."
        )
    threadpool_limits(1)
    return pickle.loads(function)(pickle.loads(task))


def in_order(
    function: Callable[[Task], Result],
    items: Iterable[Task],
    threads: int,
    stopped: Event | None = None,
) -> Iterator[Result]:
    """`map`, a few items ahead on other threads. Results and errors come in the same order.

    ``stopped`` is set when no more are wanted, so that long work can end early.
    """
    if threads <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    ahead: deque[Future[Result]] = deque()
    try:
        for future in _submitted(pool, function, items):
            ahead.append(future)
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        if stopped is not None:
            stopped.set()
        pool.shutdown(cancel_futures=True)


def _submitted(
    pool: ThreadPoolExecutor, function: Callable[[Task], Result], items: Iterable[Task]
) -> Iterator[Future[Result]]:
    """An error in getting an item waits for its turn."""
    try:
        for item in items:
            yield pool.submit(function, item)
    except Exception as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        yield failed
