"""Say which runs belong to which draw, whether they lie along an axis or are rows of a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._regression.limits import IN_CACHE, chunks
from ..._typing import Floats
from ..draws.given import GivenDraws

Rows = NDArray[np.intp]


class Runs(NamedTuple):
    """The runs of all the draws, in order of their draws."""

    sizes: Rows  # how many each draw has
    numbers: Rows  # which run of its draw each is
    order: Rows | None  # each one's row; None if they lie along an axis in front of the draws
    are_numbered: bool = True  # if not, the order of the rows gave the `numbers`

    @classmethod
    def along_axis(cls, draws: int, runs: int) -> "Runs":
        return cls(np.full(draws, runs), np.tile(np.arange(runs), draws), None)

    @classmethod
    def of_rows(cls, codes: Rows, numbers: Rows | None = None) -> "Runs":
        """Group rows by the code of their draw. Unless given `numbers`, a draw's count up."""
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        counted = np.arange(len(codes)) - (np.cumsum(sizes) - sizes).repeat(sizes)
        return cls(
            sizes, counted if numbers is None else numbers[order], order, numbers is not None
        )

    @property
    def starts(self) -> Rows:
        return np.cumsum(self.sizes) - self.sizes

    def pieces(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Slice the draws and their runs, so that `width` values for each run stay in the cache."""
        edges = np.append(0, np.cumsum(self.sizes))
        each = width * -(-edges[-1] // len(self.sizes))
        for draws in chunks(len(self.sizes), each, least=16, room=IN_CACHE):
            yield draws, slice(edges[draws.start], edges[min(draws.stop, len(self.sizes))])

    def taken(self, block: Any, draws: slice, runs: slice) -> Floats:
        """Copy a piece of a block, with a row for each run."""
        if self.order is not None:
            return np.asarray(block[..., self.order[runs], :], float)
        own = block[..., draws, :].swapaxes(-2, -3)
        own = np.broadcast_to(own, (*own.shape[:-2], self.sizes[0], own.shape[-1]))
        return np.asarray(own, float).reshape(
            *own.shape[:-3], runs.stop - runs.start, own.shape[-1]
        )

    def parameters(self, given: GivenDraws) -> list[Any]:
        """Give the blocks of parameters a row for each draw. All its runs must agree."""
        table = given.tables[-1]
        if self.order is None:
            return [x[..., 0, :, :] for x in table.blocks if x.shape[-1]]
        first = self.order[self.starts]
        differ, twin = dict[str, int](), np.empty_like(self.order)
        twin[self.order] = first.repeat(self.sizes)
        for i, column in enumerate(table.columns):
            own = column.reshape(-1, len(twin))
            agree = np.isclose(own, own[:, twin], rtol=0, atol=0, equal_nan=True).all(axis=0)
            if (rows := np.flatnonzero(~agree)).size:
                differ[table.label(i)] = int(rows[0])
        for row in list(differ.values())[:1]:
            raise ValueError(
                f"the runs of a draw must share its parameters, but rows {twin[row]} and {row} "
                f"(counting from 0) are of one draw, and those differ in {', '.join(differ)}. "
                "Leave out what numbers the runs or holds their seeds; and check that draw is the "
                "number of the parameter set, and not that of the run"
            )
        return [x[..., first, :] for x in table.blocks if x.shape[-1]]
