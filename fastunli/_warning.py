"""The package's warnings, which point at the user's own line, however deep they arise."""

from __future__ import annotations

import contextvars
import inspect
import warnings

import numpy as np
from numpy.typing import NDArray


class FastunliWarning(UserWarning):
    """A reason to doubt a result. Every warning from fastunli is of one of its subclasses.

    Attributes
    ----------
    subject : str
        What it is about, without figures. A sweep gives one warning for each class and subject.
    scenarios : ndarray of bool, shape sweep.shape
        The scenarios that it concerns. Outside a sweep, its shape is ().

    Examples
    --------
    >>> import warnings
    >>> sweep = fu.NormalModel([[0, 0], [0, 99]], np.eye(2), net_benefit=True)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     study = sweep.study_size(n=[0, 10], n0=50, population=1e6, cost_per_observation=1)
    >>> print(said[0].message.subject, said[0].message.scenarios)
    the sizes given [ True False]
    """

    __module__ = "fastunli"

    def __init__(self, message: str, subject: str = "") -> None:
        super().__init__(message)
        self.subject = subject
        self.scenarios: NDArray[np.bool_] = np.array(True)


class InputWarning(FastunliWarning):
    """A doubt about how an input was read: its axes, its labels, or a file's layout.

    Examples
    --------
    >>> issubclass(fu.InputWarning, fu.FastunliWarning)
    True
    """

    __module__ = "fastunli"


class DrawsWarning(FastunliWarning):
    """A doubt about the rows: they depend on one another, repeat, are skewed, or are too few.

    Examples
    --------
    >>> issubclass(fu.DrawsWarning, fu.FastunliWarning)
    True
    """

    __module__ = "fastunli"


class FitWarning(FastunliWarning):
    """A doubt about a regression that explains little, or that the draws contradict.

    Examples
    --------
    >>> issubclass(fu.FitWarning, fu.FastunliWarning)
    True
    """

    __module__ = "fastunli"


class NoiseWarning(FastunliWarning):
    """A sign that the noise of simulated patients is being taken for uncertainty.

    Examples
    --------
    >>> issubclass(fu.NoiseWarning, fu.FastunliWarning)
    True
    """

    __module__ = "fastunli"


class AccuracyWarning(FastunliWarning):
    """A result that is only approximate: it was sampled, or lies at the edge of the sizes tried.

    Examples
    --------
    >>> issubclass(fu.AccuracyWarning, fu.FastunliWarning)
    True
    """

    __module__ = "fastunli"


_HELD = contextvars.ContextVar[list[FastunliWarning] | None]("held", default=None)


def warn(warning: FastunliWarning) -> None:
    if (said := _HELD.get()) is not None:
        said.append(warning)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)


def warn_of(warning: FastunliWarning, scenarios: NDArray[np.bool_]) -> None:
    warning.scenarios = scenarios
    warn(warning)


class collect_warnings:
    """A block that collects this thread's warnings in a list, in place of issuing them."""

    def __enter__(self) -> list[FastunliWarning]:
        self._token = _HELD.set(said := list[FastunliWarning]())
        return said

    def __exit__(self, *_: object) -> None:
        _HELD.reset(self._token)
