"""Describe studies that a person might run, for the ``design=`` of ``evsi`` and ``study_size``.

A design may also be your own function, ``design(params, n, rng)``. It gets the draws by name,
a size and a NumPy generator. It simulates one study for each draw, and returns their
summaries, with shape (draws,) or (draws, m). The designs here can be called in the same way.
A list of designs is a study that does them all.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import opening
from ._arrays.alignment import with_covariance
from ._arrays.array import Array
from ._arrays.axes import Axis
from ._arrays.axis_roles import one_each
from ._arrays.parsing import numbers
from ._research.studies import Arm, Binary, Counts, Design, KnownDesign, Normal

__all__ = ["KnownDesign", "binary", "counts", "normal"]


def binary(*pars: Hashable, sizes: ArrayLike = 1) -> Design:
    """Describe a study that counts events among n people, in one arm for each probability.

    Parameters
    ----------
    *pars : names
        The parameters that are the arms' probabilities of the event.
    sizes : float, or one for each parameter, default 1
        Each arm observes `n` times its entry: 2 for twice the allocation, 0.8 if a fifth drop out.
        That is rounded to whole people.

    Returns
    -------
    design

    Examples
    --------
    >>> psa = fu.example_psa()
    >>> value = psa.evsi(20_000, n=200, design=fu.designs.binary("risk"))
    >>> bool(0 < value < psa.evppi("risk", 20_000))
    True
    """
    return _design(map(Binary, _checked(pars)), *_each(pars, sizes=sizes))


def counts(*pars: Hashable, exposure: ArrayLike = 1, sizes: ArrayLike = 1) -> Design:
    """Describe a study that counts Poisson events, in one arm for each rate.

    Parameters
    ----------
    *pars : names
        The parameters that are the arms' rates.
    exposure : float, or one for each parameter, default 1
        The time that each person is followed. An arm expects ``n * exposure * rate`` events.
    sizes : float, or one for each parameter, default 1
        As for `binary`, without the rounding.

    Returns
    -------
    design

    Examples
    --------
    >>> design = fu.designs.counts("rate", exposure=2)
    >>> design({"rate": np.zeros(2)}, 50, np.random.default_rng(0)).tolist()
    [[0], [0]]
    """
    times, shares = _each(_checked(pars), exposure=exposure, sizes=sizes)
    return _design(map(Counts, pars, times), shares)


def normal(
    *pars: Hashable,
    sd: ArrayLike,
    log: bool = False,
    sizes: ArrayLike = 1,
    correlation: ArrayLike = 0,
) -> Design:
    """Describe a study that takes the mean of n observations of each parameter.

    Parameters
    ----------
    *pars : names
        The parameters observed.
    sd : float, or one for each parameter
        The standard deviation of one observation.
    log : bool, default False
        Observe the parameters' logarithms, as for a ratio. `sd` is then on that scale.
    sizes : float, or one for each parameter, default 1
        As for `binary`, without the rounding.
    correlation : float, or a matrix with a row for each parameter, default 0
        That of the estimates' errors. Two comparisons with one control of their size have 0.5.

    Returns
    -------
    design

    Examples
    --------
    >>> design = fu.designs.normal("rr_surgery", sd=2.5, log=True)
    >>> print(fu.example_psa().evsi(20_000, n=[50, 500], design=design).round(-2))
    [400. 700.]
    """
    spreads, shares = _each(_checked(pars), sd=sd, sizes=sizes)
    design = _design(map(Normal, pars, spreads, [bool(log)] * len(pars)), shares)
    return replace(design, correlation=_correlation(correlation, pars))


def _correlation(given: ArrayLike, pars: tuple[Hashable, ...]) -> Any:
    """Check a correlation. Return its matrix as tuples, or None if the errors are independent."""
    array = numbers(opening.array("correlation", given))
    eye = np.eye(len(pars))
    if array.shape == eye.shape:
        _, array, _ = with_covariance(Array("pars", eye[0], (Axis(pars),)), array)
        matrix = array.values
    elif array.values.size == 1 and (len(pars) > 1 or not array.values.any()):
        matrix = np.where(eye, 1, array.values.item())
    else:
        raise ValueError(
            "correlation is between two or more parameters: one number, or a matrix with a row for "
            f"each. Here it has the shape {array.shape}, for {', '.join(map(repr, pars))}"
        )
    is_symmetric = np.allclose(matrix, np.where(eye, 1, matrix.T), rtol=0, atol=1e-6)
    if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise ValueError(
            f"correlation must be above {-1 / max(len(pars) - 1, 1):.3g} and below 1; or as a "
            "matrix, symmetric and positive definite, with ones on its diagonal"
        )
    return None if (matrix == eye).all() else tuple(map(tuple, matrix.tolist()))


def _design(arms: Iterable[Arm], sizes: list[float]) -> KnownDesign:
    return KnownDesign(
        tuple(replace(arm, size=size) for arm, size in zip(arms, sizes, strict=True))
    )


def _checked(pars: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    if not pars:
        raise TypeError("a design needs the name of at least one parameter")
    if not all(isinstance(name, Hashable) for name in pars):
        raise TypeError("give the names one by one, such as binary('p_control', 'p_treated')")
    return pars


def _each(pars: tuple[Hashable, ...], **given: ArrayLike) -> list[list[float]]:
    """Give each parameter its value of each argument."""
    return [_one_each(x, pars) for x in opening.arrays(given).values()]


def _one_each(array: Array, pars: tuple[Hashable, ...]) -> list[float]:
    values = numbers(array, least=0, strict=True).values
    is_shared = values.shape == (1,) and not array.axes[0].is_telling
    if values.shape == (len(pars),):
        values = values[one_each(array, pars)]
    elif values.ndim and not is_shared:
        listed = ", ".join(map(repr, pars))
        raise ValueError(f"{array.title} must be one number, or one for each of {listed}")
    return [float(each) for each in np.broadcast_to(values, len(pars))]
