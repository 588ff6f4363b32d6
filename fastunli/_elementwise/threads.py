"""Run a plain thread pool for kernels that release the GIL.

numba's `parallel=True` layers abort when two Python threads enter at once, or kill forked children.
This pool does neither.
"""

import contextlib
import ctypes
import functools
import math
import operator
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from .._arrays.checks import counted
from .._jit.entry import LONGEST_NS

# Waking a helper costs tens of microseconds, so each must have much more than that to do.
_LEAST_SHARE_NS = LONGEST_NS / 2
# Python runs between chunks, which bounds the delay of Ctrl-C.
_LONGEST_CHUNK_NS = 5_000_000
_MOST_HELPERS = 1024

_chosen: int | None = None
_local = threading.local()


def set_num_threads(n: int) -> None:
    """Set how many threads a large call may use, for the whole process.

    Results do not depend on the number.

    Parameters
    ----------
    n : int
        One or more.

    Examples
    --------
    >>> before = fu.get_num_threads()
    >>> fu.set_num_threads(1)
    >>> fu.get_num_threads()
    1
    >>> fu.set_num_threads(before)
    """
    global _chosen
    n = counted("the number of threads", n)
    if isinstance(n, bool) or not hasattr(n, "__index__"):
        raise TypeError(f"the number of threads must be an integer, not {n!r}")
    if n < 1:
        raise ValueError(f"the number of threads must be at least 1, not {n}")
    _chosen = operator.index(n)


def get_num_threads() -> int:
    """Return how many threads a large call may use.

    Returns
    -------
    int
        The first that applies of: the value given to `set_num_threads`;
        ``FASTUNLI_NUM_THREADS``; 1 on a Dask worker; ``NUMBA_NUM_THREADS``, which joblib
        sets in its workers; the cores this process may use.

    Examples
    --------
    >>> fu.get_num_threads() >= 1
    True
    """
    return (
        _chosen
        or _from_environment("FASTUNLI_NUM_THREADS")
        or (1 if _on_dask_worker() else None)
        or _from_environment("NUMBA_NUM_THREADS")
        or _usable_cores()
    )


def _from_environment(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text) >= 1):
        raise ValueError(f"{name} must be a whole number of at least 1, not {text!r}")
    return int(text) if text else None


def _on_dask_worker() -> bool:
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


def _usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _container_quota())


@functools.cache
def _container_quota() -> int:
    """Read the CPU limit of a container, in cores, from cgroups version 2 or 1."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in files)
            quota, period = map(int, text.split())
            if quota > 0:
                return math.ceil(quota / period)
    return sys.maxsize


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep this thread's calls on one thread, under a scheduler that already fills the cores."""
    before = getattr(_local, "alone", False)
    _local.alone = True
    try:
        yield
    finally:
        _local.alone = before


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_HELPERS, thread_name_prefix="fastunli")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@functools.cache
def _c_library() -> Any:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def floating_point_mode() -> Any:
    """Read this thread's fenv_t, which says how to round, and whether to flush subnormals."""
    mode = ctypes.create_string_buffer(64)
    _c_library().fegetenv(mode)
    return mode


@contextlib.contextmanager
def in_mode(mode: Any) -> Iterator[None]:
    """Compute in a `floating_point_mode`, and then restore this thread's."""
    before = floating_point_mode()
    _c_library().fesetenv(mode)
    try:
        yield
    finally:
        _c_library().fesetenv(before)


def run_in_chunks(
    work: Callable[[int, int], int],
    size: int,
    nanoseconds: float,
    granule: int = 64,
    abort: Callable[[], object] = bool,
) -> bool:
    """Call `work(start, stop)` over `range(size)`. Returns whether any call returned true.

    `nanoseconds` is a rough cost of one element, and a chunk has whole `granule`s of them. The
    caller works too, and chunks go to whoever is free, so a slow or absent helper delays nothing.
    After an error or Ctrl-C, `abort` is called to cut short the chunks that are under way.
    """
    total = size * nanoseconds
    if total < 2 * _LEAST_SHARE_NS:
        return bool(work(0, size))
    wanted = 1 if getattr(_local, "alone", False) else get_num_threads()
    threads = min(wanted, int(total / _LEAST_SHARE_NS), size)
    schedule = _schedule(size, nanoseconds, threads, granule)
    lock = threading.Lock()
    stopped = threading.Event()

    def take() -> tuple[int, int] | None:
        with lock:
            return None if stopped.is_set() else next(schedule, None)

    def drain() -> bool:
        flagged = 0
        for start, stop in iter(take, None):
            flagged |= work(start, stop)
        return bool(flagged)

    mode = floating_point_mode()  # a helper rounds as its caller does, not as its first caller did

    def help_out() -> bool:
        with in_mode(mode):
            return drain()

    helpers: list[Future[bool]] = []
    try:
        with contextlib.suppress(RuntimeError):  # no new threads, as at interpreter exit
            for _ in range(threads - 1):
                helpers.append(_pool().submit(help_out))
        flagged = drain()
        flagged = any([flagged, *(each.result() for each in helpers if not each.cancel())])
        # A cancelled helper stays queued until a thread wakes, and must not keep the work's arrays.
        work = max
        return flagged
    except BaseException:
        stopped.set()
        abort()
        wait([each for each in helpers if not each.cancel()])
        raise


def _schedule(
    size: int, nanoseconds: float, threads: int, granule: int
) -> Iterator[tuple[int, int]]:
    """Yield chunks that shrink toward the end, so that the threads finish together."""
    shortest, longest = _LEAST_SHARE_NS / nanoseconds, _LONGEST_CHUNK_NS / nanoseconds
    start = 0
    while start < size:
        length = longest if threads == 1 else (size - start) / (2 * threads)
        stop = min(start + granule * math.ceil(min(max(length, shortest), longest) / granule), size)
        yield start, stop
        start = stop
