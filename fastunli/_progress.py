"""Show a progress bar for long loops, if tqdm is installed and someone is watching."""

import importlib.util
import sys
from collections.abc import Collection, Iterable
from typing import TypeVar

Item = TypeVar("Item")


def with_progress_bar(items: Collection[Item], title: str, unit: str) -> Iterable[Item]:
    """Show a bar on a terminal or in a notebook, once the loop has taken a second."""
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not is_watched or importlib.util.find_spec("tqdm") is None:
        return items
    from tqdm import tqdm

    return tqdm(items, title, unit=unit, delay=1, leave=False)  # type: ignore[no-any-return]
