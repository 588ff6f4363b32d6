import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import fastunli as fu
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES, cdf_inputs, loss_inputs
from fastunli._cli.main import main
from fastunli._elementwise import threads
from fastunli._elementwise.definition import DEFINITIONS
from fastunli._jit import entry
from tests.paths import ROOT

os.environ["MPLBACKEND"] = "Agg"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Give each worker one BLAS thread, as idle ones spin on the core of another worker."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _thread_count_is_restored(monkeypatch):
    monkeypatch.setattr(threads, "_chosen", None)


@pytest.fixture(autouse=True)
def _figures_are_closed():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True, scope="session")
def _small_calls_take_the_entry():
    """From the first, so that no test's path depends on the tests before it."""
    entry._ENTER.load()


@pytest.fixture(params=list(DEFINITIONS))
def case(request):
    """An elementwise function, with arguments from every regime in a shuffled order."""
    regimes, inputs = (
        (CDF_REGIMES, cdf_inputs) if "cdf" in request.param else (LOSS_REGIMES, loss_inputs)
    )
    table = np.hstack([inputs(regime, 1200 // len(regimes) + 1) for regime in regimes])
    table = np.random.default_rng(0).permutation(table, axis=1)[:, :1200].copy()
    return getattr(fu, request.param), list(table[::2][:2] if "1d" in request.param else table)


@pytest.fixture
def python(tmp_path):
    """Run a script in a fresh interpreter, and return what it printed."""

    def start(script, name="script.py", **environment):
        path = tmp_path / name
        if script is not None:
            path.write_text(textwrap.dedent(script))
        return subprocess.Popen(
            [sys.executable, path],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def finish(process):
        try:
            out, err = process.communicate(timeout=240)
        finally:
            process.kill()
        assert process.returncode == 0, err
        return out.strip()

    def run(*args, **kwargs):
        return finish(start(*args, **kwargs))

    run.start, run.finish = start, finish
    return run


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        try:
            status = main(command.split() if isinstance(command, str) else command)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
