"""Limits that keep a regression within its evidence, and within memory."""

from collections.abc import Iterator

FEW_CATEGORIES = 12


def most_categories(draws: int) -> int:
    """Say how many categories so many draws can support.

    With more distinct values than this, too few draws share each.
    """
    return min(max(draws // 4, FEW_CATEGORIES), 1000)


def chunks(draws: int, width: int, least: int = 256) -> Iterator[slice]:
    """Slice the draws, so that `width` values for each draw of a slice take about 8 MB."""
    step = max((1 << 20) // width, least)
    return (slice(start, start + step) for start in range(0, draws, step))
