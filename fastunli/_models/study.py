"""Describe a study: by its design, or by the prior sample sizes of its parameters."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np

from .._inputs.array import Array
from .._inputs.casting import one_each
from .._typing import Floats
from .inputs import Names, numbers, positions
from .research.likelihoods import Design, KnownDesign


class Study(NamedTuple):
    """A design; or one n0 for each parameter of `group`; or with no group, one for all."""

    design: Design | None
    n0: Floats | None
    group: list[int] | None


def describe_study(
    names: Names,
    n0: Array | None,
    pars: Any,
    design: Design | None,
    scenarios: Collection[Hashable],
) -> Study:
    """Describe a study of some of the parameters, in a sweep with these dimensions."""
    if design is None:
        return Study(None, *_prior_sizes(names, n0, pars, scenarios))
    if n0 is not None:
        raise TypeError("a design says what is studied and how well, so leave out n0")
    if not callable(design):
        raise TypeError(f"design must be one of fastunli.designs, or a function, not {design!r}")
    positions(list(names), names)  # there must be some
    group = None if pars is None else positions(pars, names)
    observed = [arm.parameter for arm in design.arms] if isinstance(design, KnownDesign) else None
    if group and observed and set(group) != set(positions(observed, names)):
        raise ValueError("pars differs from the parameters of the design; leave it out")
    return Study(design, None, group)


def _prior_sizes(
    names: Names, n0: Array | None, pars: Any, scenarios: Collection[Hashable]
) -> tuple[Floats | None, list[int] | None]:
    if n0 is None:
        if pars is not None:
            raise TypeError("evsi needs n0, the prior sample size, to study parameters")
        return None, None
    group = None if pars is None else positions(pars, names)
    if n0.values.ndim == 1 and n0.coords is None and (labels := n0.labels()) is not None:
        keys = {i: place for place, i in enumerate(positions(list(labels), names))}
        group = list(keys) if group is None else group
        if lacking := [names[i] for i in group if i not in keys]:
            raise ValueError(f"n0 has no value for the parameter {lacking[0]!r}")
        n0 = Array("n0", n0.values[[keys[i] for i in group]], is_masked=n0.is_masked)
    sizes = numbers(n0, least=0, strict=True).values
    if group is None and not sizes.ndim:
        return sizes, None
    group = group or positions(list(names), names)
    if sizes.shape not in ((), (len(group),)):
        raise ValueError(
            f"n0 must be one number, or one for each of the {len(group)} parameters "
            f"studied; got shape {sizes.shape}"
        )
    if sizes.ndim:
        sizes = sizes[one_each(n0, [names[i] for i in group], scenarios)]
    pairs = sorted(set(zip(group, np.broadcast_to(sizes, len(group)), strict=True)))
    if len(by_position := dict(pairs)) < len(pairs):
        raise ValueError("pars names a parameter twice, with different values of n0")
    return np.array(list(by_position.values())), list(by_position)
