"""Where a `NormalModel` came from, which settles its standard errors, warnings and studies.

A pickled model names these classes and their fields.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._elementwise.execute import Floats
from . import covariances, sampling
from .inputs import Names
from .sampling import Source
from .scenarios import Places

Said = Iterator[tuple[int, str]]  # warnings, each with the place of its scenario


class Origin:
    """Moments that were given. They are taken as exact, and the other origins add to this."""

    draws: int | None = None
    observation: Floats | None = None  # the covariance of one more patient in every arm

    def picked(self, places: Places) -> "Origin":
        """Return the origin of the scenarios at these places."""
        return self

    def caveats(self, groups: list[list[int]], names: Names) -> Said:
        """Refuse, or warn of, a question about these groups of parameters."""
        return iter(())

    def resampled(
        self, mean: Floats, cov: Floats, variables: list[int]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the moments that some variables might have had, with other random numbers."""
        return iter(())


@dataclass(eq=False)
class Patients(Origin):
    """The means of a trial's arms."""

    observation: Floats = field()


@dataclass(eq=False)
class Sample(Origin):
    """The moments of draws."""

    draws: int = field()
    residue: Floats  # as `Moments` has it
    # What each scenario's draws were like. A sweep finds that out when it is first needed.
    described: list[Source | Callable[[], Source]]

    def __post_init__(self) -> None:
        if len(self.described) == 1:
            self.sources()  # so that a single model does not keep the draws alive

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"described": self.sources()}

    def sources(self) -> list[Source]:
        sources = [x if isinstance(x, Source) else x() for x in self.described]
        self.described = list(sources)
        return sources

    def picked(self, places: Places) -> "Sample":
        residue = self.residue.reshape(-1, self.residue.shape[-1])[places]
        return Sample(self.draws, residue, [self.described[i] for i in places.flat])

    def caveats(self, groups: list[list[int]], names: Names) -> Said:
        sources = self.sources()
        found = {x: list(sampling.caveats(x, groups, names)) for x in set(sources)}
        return ((place, text) for place, x in enumerate(sources) for text in found[x])

    def resampled(
        self, mean: Floats, cov: Floats, variables: list[int]
    ) -> Iterator[tuple[Floats, Floats]]:
        draws = np.array([x.draws for x in self.sources()], np.intp).reshape(mean.shape[:-1])
        return sampling.resampled(mean[..., variables], covariances.among(cov, variables), draws)
