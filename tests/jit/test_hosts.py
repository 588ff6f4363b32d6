"""The program that calls fastunli is left as it was found."""

import os
import runpy
import sys
import types
import weakref
from concurrent import futures

import numpy as np
import pytest

import fastunli as fu
from fastunli._elementwise import threads
from tests.paths import ROOT

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads the C library's state")


@linux_only
def test_the_systems_handler_of_ctrl_c_stays_with_its_flags(python):
    """faulthandler stands for any library that puts its own handler in front of Python's."""
    script = """
        import ctypes, faulthandler, os, signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        faulthandler.register(signal.SIGINT, open(os.devnull, "w"), chain=True)
        def action():
            room = ctypes.create_string_buffer(256)
            ctypes.CDLL(None).sigaction(signal.SIGINT, None, room)
            return room.raw[:8], room.raw[136:140]
        before = action()
        import fastunli as fu
        from fastunli._jit import interrupts
        fu.unli2d(0.0, 0.0, 1.0, 1.0, 0.5)
        assert action() == before and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        try:
            with interrupts.held():
                assert action() == before
                signal.raise_signal(signal.SIGINT)
                print("held")
        except KeyboardInterrupt:
            print("delivered")
    """
    assert python(script).split() == ["held", "delivered"]


def test_a_thread_that_threading_takes_for_the_main_one(python):
    script = """
        import threading, fastunli as fu
        def work():
            threading.main_thread = threading.current_thread
            print(round(fu.unli1d(0.0, 1.0), 4))
        threading.Thread(target=work).start()
    """
    assert python(script) == "0.3989"


def test_a_progress_bar_fixes_no_start_method_and_starts_no_thread(python):
    script = """
        import io, multiprocessing, sys, threading, numpy as np, fastunli as fu
        sys.stderr = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
        fu.PSA(*np.random.default_rng(0).normal(size=(2, 2, 100, 2))).incremental(2)
        sys.stderr = sys.__stderr__
        assert "tqdm" in sys.modules and threading.active_count() == 1
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert python(script) == "None"


@pytest.mark.skipif(os.name != "posix" or os.uname().machine != "x86_64", reason="x86's own mode")
def test_helpers_round_as_each_caller_does(python):
    """Rounding upward stands for flushing to zero: a new thread inherits either."""
    script = """
        import ctypes, numpy as np, fastunli as fu
        fu.set_num_threads(1)
        x, system = np.full(2_000_000, 0.3), ctypes.CDLL(None)
        right = fu.unli2d(x, 0.1, 1, 2, 0.5)[0]
        fu.set_num_threads(3)
        system.fesetround(0x800)
        upward = fu.unli2d(x, 0.1, 1, 2, 0.5)
        system.fesetround(0)
        assert upward[0] != right and (upward == upward[0]).all()
        assert all((fu.unli2d(x, 0.1, 1, 2, 0.5) == right).all() for _ in range(3))
    """
    python(script)


def test_the_hook_for_pyinstaller_collects_the_data(monkeypatch):
    def collect(package, subdir):
        return list((ROOT / package / subdir).iterdir())

    hooks = types.SimpleNamespace(
        collect_data_files=collect, collect_submodules=lambda *_, **__: []
    )
    monkeypatch.setitem(sys.modules, "PyInstaller.utils.hooks", hooks)
    found = runpy.run_path(ROOT / "fastunli" / "_pyinstaller" / "hook-fastunli.py")
    assert "paper_table1.csv" in [path.name for path in found["datas"]]


def test_a_helper_that_never_woke_keeps_no_array_alive(monkeypatch):
    """On a busy machine such helpers kept each converted piece of a sweep, and doubled its peak."""
    queued, held = [], np.zeros(1)
    busy = types.SimpleNamespace(submit=lambda x: queued.append(x) or futures.Future())
    monkeypatch.setattr(threads, "_pool", lambda: busy)
    fu.set_num_threads(2)
    threads.run_in_chunks(lambda start, stop, _held=held: 0, 1000, 1e6)
    alive = weakref.ref(held)
    del held
    assert queued
    assert alive() is None
