"""Use optional dependencies: say how to install one, and show a progress bar if tqdm is there."""

import functools
import importlib.util
import sys
import threading
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

_MODULES = {
    "plot": ("matplotlib",),
    "cli": ("pyarrow", "python_calamine", "tqdm", "xlsxwriter"),
    "xarray": ("xarray",),
    "jax": ("jax",),
    "torch": ("torch",),
}


def require(extra: str, purpose: str, *rare: str) -> None:
    """Raise ImportError, with the command that mends it, unless an extra is installed.

    `rare` are modules of the extra that only this purpose needs.
    """
    missing = [x for x in (*_MODULES[extra], *rare) if importlib.util.find_spec(x) is None]
    if missing:
        raise ImportError(
            f'{purpose} needs {", ".join(missing)}. Run: python -m pip install "fastunli[{extra}]"'
        )


Item = TypeVar("Item")


def with_progress_bar(items: Collection[Item], title: str, unit: str) -> Iterable[Item]:
    """Show a bar on a terminal or in a notebook, once the loop has taken a second."""
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not is_watched or importlib.util.find_spec("tqdm") is None:
        return items
    return _bar()(items, title, unit=unit, delay=1, leave=False)  # type: ignore[no-any-return]


@functools.cache
def _bar() -> Any:
    """Make a kind of bar that leaves the process as it was.

    tqdm's own makes a lock for multiprocessing, which fixes the start method, and starts a thread.
    """
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
