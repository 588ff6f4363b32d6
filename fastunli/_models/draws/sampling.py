"""Find the errors and the warnings that a normal model owes to the draws it was fitted to."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ..._warning import DrawsWarning
from .. import covariances
from ..inputs import Names
from .examined import Draws
from .serial import ORDER

_RESAMPLES = 60
_SAMPLE = 20_000
_MOST_SKEW = 1


class Source(NamedTuple):
    """A description of a sample's draws."""

    draws: int  # or what they are worth, if parameter sets repeat or rows follow one another
    skewed: tuple[int, ...]
    categories: tuple[int, ...]
    caveat: str = ""  # about the order of the rows
    slip: str = ""  # with the seeds of runs, in a model that was stored before those were refused

    def reordered(self, order: list[int]) -> "Source":
        """Describe the same draws, with the parameters at these positions put first to last."""
        skewed, categories = (tuple(map(order.index, x)) for x in (self.skewed, self.categories))
        return self._replace(skewed=skewed, categories=categories)


def _skewed(parameters: Floats) -> tuple[int, ...]:
    sample = parameters[:, :: -(-parameters.shape[1] // _SAMPLE)]
    centred = sample - sample.mean(axis=1, keepdims=True)
    centred /= np.maximum(abs(centred).max(axis=1, keepdims=True), 1e-300)
    third, second = abs((centred**2 * centred).mean(axis=1)), centred.var(axis=1)
    limit = max(_MOST_SKEW, 4 * np.sqrt(6 / sample.shape[1]))  # beyond chance, too
    return tuple(np.flatnonzero((third > limit * second**1.5) & (second > 1e-20)).tolist())


def describe(draws: Draws) -> Source:
    skewed = _skewed(draws.parameters) if draws.names else ()
    distinct = min((len(block.first) for block in draws.samples), default=draws.count)
    worth = min(distinct, max(round(draws.count / draws.inflation), 2))
    return Source(worth, skewed, tuple(draws.categories), draws.caveat)


def together(sources: Sequence[Source]) -> Source:
    """Describe all the draws of some samples, whose parameters are in one order."""
    return Source(
        sum(x.draws for x in sources),
        tuple(sorted({i for x in sources for i in x.skewed})),
        tuple(sorted({i for x in sources for i in x.categories})),
        next((x.caveat for x in sources if x.caveat), ""),
        next((x.slip for x in sources if x.slip), ""),
    )


def caveats(source: Source, groups: list[list[int]], names: Names) -> Iterator[DrawsWarning]:
    """Refuse, or warn of, a question that straight lines through these draws would get wrong."""
    asked = {i for group in groups for i in group}
    for i in asked.intersection(source.categories):
        raise ValueError(f"{names[i]!r} is a category, not a number; ask the PSA itself about it")
    if source.caveat:
        yield DrawsWarning(source.caveat, ORDER)
    if skewed := [repr(names[i]) for i in source.skewed if i in asked]:
        text = (
            f"the draws of {', '.join(skewed)} are far from normal, and this is their value if "
            "they were normal; for that of the draws as they are, ask the PSA itself"
        )
        yield DrawsWarning(text, f"the skew of {', '.join(skewed)}")


def _wishart_root(rng: np.random.Generator, size: int, freedom: int) -> Floats:
    """Draw L such that L L' is the covariance of a sample of standard normal vectors.

    This is Bartlett's decomposition of a Wishart matrix, over its degrees of `freedom`.
    """
    rank, lower = min(size, freedom), np.zeros((size, size))
    lower[:, :rank] = np.tril(rng.standard_normal((size, rank)), -1)
    lower[range(rank), range(rank)] = np.sqrt(rng.chisquare(freedom - np.arange(rank)))
    return np.asarray(lower / np.sqrt(max(freedom, 1)))


def resampled(
    mean: Floats, cov: Floats, draws: NDArray[np.intp], seed: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the moments that other samples of as many normal draws might have had.

    Each scenario has its own number of `draws`, and gets the random numbers that it would alone.
    """
    counts, owners = np.unique(draws, return_inverse=True)
    generators = [np.random.default_rng(seed) for _ in counts]
    factor, size = covariances.factor(cov), mean.shape[-1]
    roots, shifts = np.empty((len(counts), size, size)), np.empty((len(counts), size, 1))
    owners = owners.reshape(draws.shape)
    for _ in range(_RESAMPLES):
        for i, (rng, count) in enumerate(zip(generators, counts, strict=True)):
            roots[i] = _wishart_root(rng, size, count - 1)
            shifts[i] = rng.standard_normal((size, 1)) / np.sqrt(count)
        yield mean + (factor @ shifts[owners])[..., 0], covariances.squared(factor @ roots[owners])
