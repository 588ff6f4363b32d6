"""Limits that keep a regression within its evidence, and within memory."""

from collections.abc import Iterator

FEW_CATEGORIES = 12
IN_CACHE = 1 << 15  # doubles that stay in the cache, with their temporaries: 256 KB


def most_categories(draws: int) -> int:
    """Say how many categories so many draws can support.

    With more distinct values than this, too few draws share each.
    """
    return min(max(draws // 4, FEW_CATEGORIES), 1000)


def chunks(draws: int, width: int, least: int = 256, room: int = 1 << 20) -> Iterator[slice]:
    """Slice the draws into chunks, so that `width` values for each draw fill `room` doubles."""
    step = max(room // width, least)
    return (slice(start, start + step) for start in range(0, draws, step))
