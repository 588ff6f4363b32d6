"""The tables on derivatives: their cost over the value's, and the other ways under JAX."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import norm, qmc

import fastunli as fu
from benchmarks import peer, strategies
from benchmarks.regimes import loss_inputs

from ..markdown import table
from .timing import fastest, on

_SETS, _STEPS, _PROBLEMS, _DRAWS = 100_000, 2000, 500, 512


def _batches(size: int, count: int) -> tuple[Any, Any]:
    """Means, and square roots of dense covariances."""
    rng = np.random.default_rng(size)
    return rng.normal(size=(count, size)), rng.normal(size=(count, size, size)) / size**0.5


def over_value() -> str:
    problems: dict[str, tuple[Any, dict[str, Any]]] = {}
    for size in (2, 3, 4, 6, 8):
        mean, root = _batches(size, 20_000 if size <= 4 else 300)
        problems[f"`cov`, K = {size}"] = mean, {"cov": root @ root.swapaxes(1, 2)}
    mean, sd = strategies.arms(100, 0)
    means = np.tile(mean, (50, 1))
    problems["`sd=`, 100"] = means, {"sd": sd}
    problems["a diagonal `cov`, 100"] = means, {"cov": np.diag(sd**2)}
    mean, slopes = strategies.knowledge_gradient(200)
    problems["`slopes=`, 200"] = mean, {"slopes": slopes}
    times = fastest(
        {
            (name, function): on(1, functools.partial(function, mean, **spread))
            for name, (mean, spread) in problems.items()
            for function in (fu.evpi, fu.evpi_grad)
        }
    )
    ratios = [f"{times[name, fu.evpi_grad] / times[name, fu.evpi]:.1f}" for name in problems]
    return table(["", *problems], [["`evpi_grad` over `evpi`", *ratios]])


def under_jax() -> str:
    if not peer.INSTALLED:
        return "This table needs the `jax` extra."
    jax = peer.library()
    import fastunli.jax as fj

    def with_gradient(function: Callable[..., Any], *given: Any) -> Callable[[], Any]:
        both = jax.value_and_grad(lambda *x: function(*x).sum(), range(len(given)))
        compiled, held = jax.jit(both), peer.held(*given)
        return on(1, lambda: jax.block_until_ready(compiled(*held))[1])

    def in_a_loop(function: Callable[..., Any]) -> Callable[[], Any]:
        def step(x: Any, _: None) -> tuple[Any, None]:
            return function(x, 0.5 * x, x + 1, x + 2, 0.1 * x) / 10, None

        compiled = jax.jit(lambda x: jax.lax.scan(step, x, length=_STEPS)[0])
        return on(1, lambda: [compiled(0.3).block_until_ready()])

    def exact(mean: Any, root: Any) -> Any:
        return fj.evpi(mean, root @ root.swapaxes(1, 2))

    def sampled(normals: Any, mean: Any, root: Any) -> Any:
        return (mean[..., None] + root @ normals).max(axis=1).mean(axis=1) - mean.max(axis=1)

    sets, quadrature = loss_inputs("typical", _SETS), peer.FORMULAS["unli2d"]
    races = {
        ("`unli2d` and its gradient", "a quadrature", _SETS): [
            with_gradient(x, *sets) for x in (fj.unli2d, quadrature)
        ],
        ("one `unli2d` in each step of `lax.scan`", "a quadrature", _STEPS): [
            in_a_loop(x) for x in (fj.unli2d, quadrature)
        ],
    }
    for size in (4, 6, 8):
        normals = norm.ppf(qmc.Sobol(size, seed=0).random(_DRAWS)).T
        races[f"`evpi` of {size} and its gradient", f"{_DRAWS} Sobol draws", _PROBLEMS] = [
            with_gradient(x, *_batches(size, _PROBLEMS))
            for x in (exact, functools.partial(sampled, normals))
        ]
    rows = []
    for (name, rival, count), calls in races.items():
        gap = max(abs(x - y).max() for x, y in zip(*(call() for call in calls), strict=True))
        ours, theirs = fastest(dict(enumerate(calls))).values()
        times = f"{ours / count * 1e6:.2g}", f"{theirs / count * 1e6:.2g} ({theirs / ours:.2g}x)"
        rows.append([name, times[0], rival, times[1], f"{gap:.0e}"])
    return table(["", "`fastunli.jax`, µs", "in `jax.numpy`", "µs", "largest difference"], rows)
