"""What compiles, and when; the disk cache; and a numba that has changed."""

import gc
import io
import pkgutil
import re
import shutil
import sys
import time
import tomllib
import types
from pathlib import Path

import numba
import pytest

import fastunli as fu
from fastunli._cli import compile as command
from fastunli._jit import cache, compiler
from tests.paths import ROOT

FIRST_CALL = """
    import fastunli as fu
    assert fu.unli1d(0, 1) == fu.evpi1d(0, 1)
    print(f"{fu.unli1d([0], 1)[0]:.4f} {fu.unli1d(0, 1):.4f}")
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no cache, which a script in tmp_path imports."""
    source, ignore = Path(fu.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "fastunli", ignore=ignore)


def routines(log, event="loaded from|saved to"):
    """Their names, from the output of NUMBA_DEBUG_CACHE."""
    return re.findall(rf"data (?:{event}) .*?(\w+)_[0-9a-f]{{16}}\.nbc", log)


@pytest.mark.slow
def test_a_call_compiles_only_what_it_needs(python, tmp_path):
    script = """
        import numpy as np, fastunli as fu
        x = np.linspace(0, 1, 400_000)
        for calls in (
            lambda: fu.unli1d(0.5, 1),
            lambda: [fu.unli1d(x, 1) for _ in range(250)],
            lambda: (fu.unli1d(x[:9], np.float32(1)), fu.unli1d(x.reshape(4, -1), 1)),
            lambda: fu.unli1d(x[::2], 1),
            lambda: [fu.unli1d(0.5, 1) for _ in range(250)],
        ):
            calls(), print("|")
    """
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    steps = [sorted(routines(log)) for log in python(script, **cold).split("|")[:-1]]
    assert steps == [["unli1d_scalar"], ["dense_sweep", "unli1d_vector"], [], ["sweep"], ["enter"]]
    # Once it is on disk, the entry serves the first small call.
    assert "enter" in routines(python(FIRST_CALL, **cold), "loaded from")


@pytest.mark.slow
def test_a_regular_problem_needs_none_of_the_rare_routines(python):
    script = """
        import numpy as np, fastunli as fu
        for k in (4, 5):
            fu.evpi(np.zeros(k), np.minimum.outer(*2 * [np.arange(1.0, k + 1)]))
            print("|")
    """
    four, five, _ = (set(routines(x)) for x in python(script, NUMBA_DEBUG_CACHE="1").split("|"))
    assert four == {"many_strategies", "run_strategies", "in_blocks", "evpi_of_four_scalar"}
    assert "by_ties" in five
    assert not five & {"by_integral", "by_lines", "by_lattice", "make_definite", "few_strategies"}


def test_a_subroutine_gets_no_machine_code_of_its_own():
    result = compiler.subroutine(lambda x: x + 1, (numba.int64,), {})
    assert result.entry_point is None


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            compiler.compile_for_c(lambda x: x.nothing, "faulty", numba.int64(numba.int64))
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


@pytest.mark.slow
def test_after_the_compile_command_nothing_compiles(python):
    said = python("from fastunli._cli.main import main; raise SystemExit(main(['compile']))")
    assert re.fullmatch(r"\d+ routines for \S+ are in .+ \(\d+ s\)", said)
    script = """
        import warnings, numpy as np, fastunli as fu
        from numba.core import event
        from fastunli._cli.main import main
        warnings.simplefilter("ignore")
        x, walk = np.linspace(0, 1, 999), np.minimum.outer(*2 * [np.arange(1.0, 19)])
        with event.install_recorder("numba:run_pass") as recorder:
            for dtype in (np.float32, np.float64):
                fu.unli2d_grad(x[::2], 0, 1, 1, 0, dtype=dtype, out=tuple(np.empty((5, 500))))
                fu.bvn_cdf(0, 0, 2, dtype=dtype, invalid="nan"), fu.evpi1d(x, x, dtype=dtype)
            for k in (2, 3, 4, 5, 18):
                fu.prob_best(np.zeros(k), walk[:k, :k]), fu.evpi(x[:k], sd=1)
            fu.evpi(np.zeros((500, 3)), np.eye(3)), fu.c_function("unli2d", packed=True)
            fu.evpi(x, slopes=x), fu.NormalModel(x[:8], np.eye(8)).evpi(x)
            assert main(["psa", "--evppi"]) == 0
        print(len(recorder.buffer))
    """
    assert python(script).split()[-1] == "0"


def test_a_read_only_cache_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "image", tmp_path / "home"])
    compiler.compile_for_c(lambda x: x + 1, "successor", numba.int64(numba.int64))
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)
    again = compiler.compile_for_c(lambda x: x + 1, "successor", numba.int64(numba.int64))
    assert (again.cache_hits, again.ctypes(1)) == (1, 2)


def test_the_compile_command_fails_if_it_cannot_save(cli, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "file" / "cache"])
    status, out, err = cli("compile")
    assert (status, out) == (1, "")
    assert "could not be saved; set NUMBA_CACHE_DIR" in err


@pytest.mark.parametrize(
    ("terminal", "patience", "lines"), [(True, 0.05, 1), (True, 600, 0), (False, 0.05, 0)]
)
def test_a_long_compile_is_announced_once_on_a_terminal(terminal, patience, lines, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(command, "_PATIENCE", patience)
    with command.announced():
        for _ in range(30):  # no one of them is long
            with compiler._compiling():
                time.sleep(0.01)
    assert sys.stderr.getvalue().count("Compiling code for this processor") == lines


def test_import_compiles_nothing_and_loads_no_optional_library(python):
    script = """
        import sys, numpy as np
        from numba.core import event
        with event.install_recorder("numba:run_pass") as recorder:
            import fastunli as fu
        fu.unli1d([1, 2], np.ma.array([1, 1]))
        optional = {"pandas", "xarray", "dask", "matplotlib", "pyarrow", "scipy.interpolate"}
        print(len(recorder.buffer), optional & set(sys.modules))
    """
    assert python(script) == "0 set()"


def test_no_writable_folder(python, install, tmp_path):
    # Files where the folders should be stop even root from writing a cache.
    for folder in [install, *filter(Path.is_dir, install.iterdir())]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    places = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    assert python(FIRST_CALL, **places) == "0.3989 0.3989"
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_processes_share_a_cold_cache_and_survive_a_damaged_one(python, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    racers = [python.start(FIRST_CALL, f"racer{i}.py", **cache) for i in range(4)]
    assert {python.finish(racer) for racer in racers} == {"0.3989 0.3989"}

    log = python(FIRST_CALL, NUMBA_DEBUG_CACHE="1", **cache)
    assert log.count("data loaded") == 4
    assert "data saved" not in log

    damages = [
        lambda data: data[:100],
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data[:-999] + bytes([data[-999] ^ 1]) + data[-998:],
        lambda data: b"",
    ]
    for path, damage in zip((tmp_path / "cache").rglob("*.nbc"), damages, strict=True):
        path.write_bytes(damage(path.read_bytes()))
    log = python(FIRST_CALL, NUMBA_DEBUG_CACHE="1", **cache)
    assert (log.count("data loaded"), log.count("data saved")) == (0, 4)
    assert log.endswith("0.3989 0.3989")

    debugging = python(FIRST_CALL, NUMBA_DEBUG_CACHE="1", NUMBA_OPT="0", **cache)
    assert "data loaded" not in debugging
    assert debugging.endswith("0.3989 0.3989")


@pytest.mark.slow
def test_an_edit_reaches_even_a_users_cached_function(python, install):
    script = """
        import numba, numpy as np, fastunli as fu
        @numba.njit(cache=True, parallel=True)
        def model(x):
            total = 0.0
            for i in numba.prange(len(x)):
                total += fu.unli1d(x[i], 0.0)
            return total
        @numba.njit(cache=True)
        def on_arrays(x):
            return fu.unli1d(x, 0.0)[0]
        x = np.ones(2)
        print(model(x), on_arrays(x), fu.unli1d(1, 0), len(model.stats.cache_hits))
    """
    assert python(script) == "2.0 1.0 1.0 0"
    kernel = install / "_kernels" / "loss.py"
    kernel.write_text(kernel.read_text().replace("maximum(mu, 0) +", "10 * maximum(mu, 0) +"))
    assert python(None) == "20.0 10.0 10.0 1"


def test_it_works_while_a_user_debugs_without_the_jit(python, tmp_path):
    cache = str(tmp_path / "cold")
    assert python(FIRST_CALL, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=cache) == "0.3989 0.3989"


def test_the_jit_may_be_disabled_after_the_import(python, tmp_path):
    script = """
        import os, numba, fastunli as fu
        os.environ["NUMBA_DISABLE_JIT"] = "1"
        print(fu.unli1d(2, 0), numba.config.DISABLE_JIT)
    """
    assert python(script, NUMBA_CACHE_DIR=str(tmp_path / "cold")) == "2.0 1"


@pytest.mark.slow
def test_it_works_without_numbas_private_names(python):
    script = """
        import numba, numba.core.compiler_lock, numba.core.caching, numba.core.registry
        import numba.core.ccallback, numba.core.cpu
        def hide(module, name):
            class Hiding(type(module)):
                def __getattribute__(self, wanted):
                    if wanted == name and "fastunli" in sys._getframe(1).f_globals["__name__"]:
                        raise AttributeError(name)
                    return super().__getattribute__(wanted)
            module.__class__ = Hiding
        import sys
        hide(numba.core.compiler_lock, "global_compiler_lock")
        hide(numba.core.caching, "AppDirs")
        hide(numba.core.compiler, "Compiler")
        hide(numba.core.registry, "cpu_target")
        hide(numba.core.ccallback, "CFunc")
        hide(numba.core.cpu, "CPUTargetOptions")
        import fastunli as fu
        print(fu.unli1d([1], 0)[0], numba.njit(lambda: fu.unli1d(2, 0))())
        print(fu.PSA.from_net_benefit([[0, 3], [0, -1]]).evpi())
    """
    assert python(script, NUMBA_DEBUG_CACHE="1").split() == ["1.0", "2.0", "0.5"]


def test_independent_arms_never_wait_for_the_other_methods(python):
    script = """
        import sys, numpy as np, fastunli as fu
        fu.evpi(np.zeros(20), np.eye(20) + 1), fu.prob_best(np.zeros(20), sd=1)
        methods = (f"fastunli._stacks.methods.{name}" for name in ("lines", "ties", "lattice"))
        print([name for name in methods if name in sys.modules])
    """
    assert python(script) == "[]"


def test_the_cache_key_follows_the_layout_of_objects_and_not_what_is_installed(monkeypatch):
    before = cache.unique_name("x")
    monkeypatch.setattr(numba.config, "_HAVE_YAML", "changed", raising=False)
    monkeypatch.setattr(numba.config, "USING_SVML", "changed", raising=False)
    assert cache.unique_name("x") == before
    free_threaded = types.SimpleNamespace(__basicsize__=2 * object.__basicsize__)
    monkeypatch.setattr(cache, "object", free_threaded, raising=False)
    assert cache.unique_name("x") != before


def test_the_cache_key_covers_every_module_that_holds_compiled_code():
    package, marks = Path(fu.__file__).parent, r"@helper|@inlined|@intrinsic|\bRoutine\(|\bLanes\b"
    compiled = {x for x in package.rglob("*.py") if re.search(marks, x.read_text("utf-8"))}
    hashed = {x for pattern in cache._COMPILED for x in package.glob(pattern)}
    assert compiled
    assert compiled <= hashed
    assert {x.name for x in hashed}.isdisjoint({"containers.py", "frames.py"})


def test_the_hook_for_pyinstaller_is_where_its_entry_point_says():
    (entry,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"][
        "pyinstaller40"
    ].values()
    (folder,) = pkgutil.resolve_name(entry)()
    assert Path(folder, "hook-fastunli.py").is_file()
