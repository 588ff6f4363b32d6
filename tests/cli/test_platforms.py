"""Pipes, code pages and files in use. Where Windows differs, its errors are imitated elsewhere."""

import contextlib
import errno
import io
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from fastunli._cli import analysis
from fastunli._cli.main import main
from fastunli._io import targets
from tests.paths import ROOT

WINDOWS = os.name == "nt"


@pytest.mark.parametrize("options", ["psa --wtp 0:50000:10", "psa --format json", "--help"])
def test_a_reader_that_has_left_causes_no_traceback(options):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fastunli", *options.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writer)
    assert done.returncode in (0, 141)
    assert b"rror" not in done.stderr.replace(b"sampling error", b"")


def invalid(*arguments):
    raise OSError(errno.EINVAL, "Invalid argument")


def test_einval_is_a_closed_pipe_on_a_stream_only(cli, monkeypatch):
    with contextlib.redirect_stdout(type("Closed", (io.StringIO,), {"write": invalid})()):
        status, _, err = cli("psa")
    assert (status, err) == (141, "")
    monkeypatch.setattr(analysis, "run", invalid)
    status, _, err = cli("psa")
    assert (status, "Invalid argument" in err) == (1, True)


@pytest.mark.parametrize(("encoding", "wide"), [("cp1252", ""), ("ascii", ""), ("utf-8", "手術")])
def test_a_piped_table_stays_aligned(tmp_path, encoding, wide):
    (path := tmp_path / "psa.csv").write_text("Łódź,手術,Café\n1,2,3\n3,2,2\n", "utf-8")
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(pipe):
        assert main(["psa", str(path), "--nb", "A,B,C"]) == 0
    text = pipe.buffer.getvalue().decode(encoding)
    lines = [x.replace(wide, "four" * bool(wide)) for x in text.splitlines()]
    row = next(i for i, line in enumerate(lines) if line.endswith("0.5000"))
    assert len(lines[row - 1]) == len(lines[row])


def denied(source, target):
    raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))


@pytest.mark.parametrize("option", ["-o out.xlsx", "--plot out.png"])
@pytest.mark.parametrize(("state", "advice"), [("open", "close it"), ("read-only", "is read-only")])
def test_a_target_in_the_way_fails_before_the_work(cli, monkeypatch, option, state, advice):
    (target := Path(option.split()[1])).write_text("old")
    monkeypatch.setattr(analysis, "run", invalid)
    if state == "read-only":
        target.chmod(stat.S_IRUSR)
    if not WINDOWS:
        monkeypatch.setattr(os, "replace", denied)
    with target.open() if state == "open" else contextlib.nullcontext():
        status, _, err = cli(f"psa {option}")
    assert (status, advice in err, ".part" in err) == (1, True, False)
    assert (os.listdir(), target.read_text()) == ([target.name], "old")


def test_a_late_refusal_leaves_no_scratch_file(tmp_path, monkeypatch):
    (target := tmp_path / "out.csv").write_text("old")
    target.chmod(stat.S_IRUSR)
    monkeypatch.setattr(os, "replace", denied)
    with pytest.raises(OSError, match="it is read-only"), targets.replacing(target) as scratch:
        scratch.write_text("new")
    assert (os.listdir(tmp_path), target.read_text()) == (["out.csv"], "old")
