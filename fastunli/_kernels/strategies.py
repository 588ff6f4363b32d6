"""The EVPI and the chances of being best, for a stack of problems with any number of strategies.

routines.py gives the C signature of `few` and `many`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._jit.broadcast import call_by_name
from .._jit.compiler import compile_for_python, helper
from .._jit.formula import REAL, Formula
from .._jit.memory import address_of, pointer, stack
from . import stacks, ties
from .contenders import find_contenders, generic_moments
from .routines import DONE, UNSETTLED

_MOST_STORED_PANELS = 640_000  # enough for 16 strategies, however closely they tie


def _on_reals(
    compute: Any, count: int, outputs: int, nanoseconds: int, suffix: str = ""
) -> Formula:
    domains = {f"x{i}": REAL for i in range(count)}
    return Formula(
        compute.__name__ + suffix, compute, domains, outputs=outputs, nanoseconds=nanoseconds
    )


# The closed forms, by the number of strategies. They take the means, then the upper triangle.
CLOSED_EVPI = {
    2: _on_reals(stacks.evpi_of_two, 5, 1, 5),
    3: _on_reals(stacks.evpi_of_three, 9, 1, 20),
}
CLOSED_SHARES = {
    2: _on_reals(stacks.prob_best_of_two, 5, 2, 20),
    3: _on_reals(stacks.prob_best_of_three, 9, 3, 25),
}
FAULTS = {k: _on_reals(stacks.fault_of_entries, k * k, 1, k * k, f"_{k}") for k in (2, 3)}


@helper
def _is_usable(mean: Any, cov: Any, size: int, check: int, scratch: Any) -> bool:
    finite = True
    for i in range(size):
        finite &= math.isfinite(mean[i])
    for i in range(size * size):
        scratch[i] = cov[i]
        finite &= math.isfinite(cov[i])
    return finite and (not check or stacks.covariance_fault(scratch, size) == stacks.SOUND)


@helper
def _closed_form(
    mean: Any, cov: Any, size: int, kept: Any, count: int, value: Any, shares: Any
) -> None:
    """For up to three of the strategies. `value` or `shares` may be null."""
    if count == 1:
        if address_of(value):
            value[0] = 0
        if address_of(shares):
            shares[0] = 1
        return
    moments, at = stack(9, types.float64), count
    for i in range(count):
        moments[i] = mean[kept[i]]
        for j in range(i, count):
            moments[at], at = cov[kept[i] * size + kept[j]], at + 1
    if address_of(value) and count == 2:
        call_by_name("evpi_of_two_scalar", (moments, value))
    elif address_of(value):
        call_by_name("evpi_of_three_scalar", (moments, value))
    if address_of(shares) and count == 2:
        call_by_name("prob_best_of_two_scalar", (moments, shares))
    elif address_of(shares):
        call_by_name("prob_best_of_three_scalar", (moments, shares))


@helper
def _at(address: int, offset: int) -> Any:
    return pointer(address + 8 * offset if address else 0, types.float64)


@helper
def _fill(target: Any, count: int, value: float) -> None:
    for i in range(count if address_of(target) else 0):
        target[i] = value


def few(
    means: int,
    mean_step: int,
    covs: int,
    cov_step: int,
    size: int,
    count: int,
    check: int,
    values: int,
    shares: int,
) -> int:
    scratch, everyone, status = stack(9, types.float64), stack(3, types.int64), DONE
    everyone[0], everyone[1], everyone[2] = 0, 1, 2
    for i in range(count):
        mean, cov = _at(means, i * mean_step), _at(covs, i * cov_step)
        if _is_usable(mean, cov, size, check, scratch):
            _closed_form(mean, cov, size, everyone, size, _at(values, i), _at(shares, i * size))
        else:
            _fill(_at(values, i), np.int64(1), math.nan)
            _fill(_at(shares, i * size), size, math.nan)
            status |= UNSETTLED
    return status


class _Space(NamedTuple):
    """The recursion's memory. What a problem does not reach is never touched."""

    sets: Any
    leads: Any
    chances: Any
    lookup: Any
    used: Any  # how many sets the last problem left in the lookup
    heads: Any
    path: Any
    distances: Any
    states: Any
    values: Any
    flows: Any
    steps: Any
    step_leads: Any
    bells: Any


@helper
def _share_out(owner: Any, size: int, kept: Any, count: int, found: Any, shares: Any) -> None:
    """Identical strategies share equally what their representative was found to have."""
    whole = 0.0
    for k in range(count):
        whole += found[k]
    _fill(shares, size, 0.0)
    for k in range(count if address_of(shares) else 0):
        twins = 0
        for i in range(size):
            twins += owner[i] == kept[k]
        for i in range(size):
            if owner[i] == kept[k]:
                shares[i] = found[k] / (whole * twins)


def many(
    means: int,
    mean_step: int,
    covs: int,
    cov_step: int,
    size: int,
    count: int,
    check: int,
    values: int,
    shares: int,
) -> int:
    most = min(size, ties.MOST_CONTENDERS)
    width, sets = -(-most // ties.LANES) * ties.LANES, min(1 << most, ties.MOST_SETS)
    stored = min(sets * ties.MOST_PANELS, _MOST_STORED_PANELS)
    space = _Space(
        np.empty((sets, ties.SET_COLUMNS), np.int64),
        np.empty((sets, width)),
        np.empty(sets),
        np.zeros(2 * sets, np.int32),
        np.zeros(1, np.int64),
        np.empty(most, np.int64),
        np.empty((most, 2), np.int64),
        np.empty(most),
        np.empty((most, most + 2, 2, width)),
        np.empty((2, stored * ties.NODES)),
        np.empty(ties.MOST_PANELS * ties.NODES),
        np.empty((most, 3), np.int64),
        np.empty(most),
        np.empty(most * ties.NODES),
    )
    moments, scratch = np.zeros((most + 2, 2, width)), np.empty(size * size)
    owner, kept, found = (
        stack(size, types.int64),
        stack(size, types.int64),
        stack(size, types.float64),
    )
    status = DONE
    for i in range(count):
        mean, cov = _at(means, i * mean_step), _at(covs, i * cov_step)
        value, own = _at(values, i), _at(shares, i * size)
        usable = _is_usable(mean, cov, size, check, scratch)
        contenders = find_contenders(mean, cov, size, owner, kept) if usable else 0
        evpi = math.nan
        if 0 < contenders <= 3:
            _closed_form(mean, cov, size, kept, contenders, value, found if shares else own)
            _share_out(owner, size, kept, contenders, found, own)
            continue
        if 0 < contenders <= most:
            unit = generic_moments(
                mean, cov, size, kept, contenders, moments, space.states[0], found
            )
            evpi = unit * ties.recurse(moments, contenders, space, found)
        _fill(value, np.int64(1), evpi)
        if math.isnan(evpi):
            _fill(own, size, math.nan)
            status |= UNSETTLED
        else:
            _share_out(owner, size, kept, contenders, found, own)
    return status


def _diagnose(mean: Any, cov: Any, scratch: Any, owner: Any, kept: Any) -> Any:
    """The covariance's fault; and if it has none, each strategy's representative in `owner`."""
    for i in range(len(cov)):
        scratch[i] = cov[i]
    find_contenders(mean, cov, len(mean), owner, kept)
    return stacks.covariance_fault(scratch, len(mean))


@functools.cache
def diagnose() -> Callable[..., float]:
    reals, integers = types.float64[::1], types.int64[::1]
    return compile_for_python(_diagnose, "diagnose", (reals, reals, reals, integers, integers))
