"""Timing on a noisy machine, and the machine's own limit."""

import functools
import math
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

import fastunli as fu
from fastunli._elementwise.execute import execute
from fastunli._jit.codegen import ancestors
from fastunli._jit.formula import REAL, Formula
from fastunli._jit.lanes import Lanes, multiply_add, stage

Key = TypeVar("Key", bound=Hashable)

SETS = 1_000_000
CORES = fu.get_num_threads()  # before `on` changes it

# Twelve registers of independent chains, in loops short enough for the instruction cache.
_CHAINS, _LINKS, _STAGES = 3, 48, 12


def on(threads: int, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    def call() -> Any:
        fu.set_num_threads(threads)
        return function(*arguments)

    return call


def fastest(
    calls: Mapping[Key, Callable[[], Any]], rounds: int = 15, least_turn: float = 0.005
) -> dict[Key, float]:
    """Each call's best time in seconds. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(calls, math.inf)
    for _ in range(rounds):
        for key, call in calls.items():
            # A short call runs a few times, so as not to pay for the last one's use of the cache.
            turn = time.perf_counter()
            while (start := time.perf_counter()) < turn + least_turn:
                call()
                best[key] = min(best[key], time.perf_counter() - start)
    return best


def multiplications(formula: Formula) -> int:
    """Multiplies and multiply-adds for one element on the usual path."""
    graph = formula.trace()
    usual = [graph.shortcut.applies, *graph.shortcut.outputs] if graph.shortcut else graph.outputs
    nodes = ancestors(usual, lambda node: node.usual_operands)
    return sum(node.operation == "fmul" or node.detail in ("fma", "fmuladd") for node in nodes)


def _nothing_but_fma(x: Lanes) -> Lanes:
    chains = [x + i for i in range(_CHAINS)]
    for _ in range(_STAGES):
        for _ in range(_LINKS):
            chains = [multiply_add(chain, 0.999, 0.001) for chain in chains]
        chains = stage(*chains, width=32)
    return sum(chains[1:], chains[0])


def peak_probe(size: int) -> tuple[Callable[[], Any], int]:
    """A call that keeps the FMA units full, and how many multiply-adds it does."""
    formula = Formula("peak_probe", _nothing_but_fma, {"x": REAL}, nanoseconds=15)
    call = functools.partial(execute, formula, [np.ones(size)], [np.ones(size)])
    return on(1, call), size * multiplications(formula)
