"""Check where output may go, write it atomically, and keep text from running as a formula."""

import contextlib
import os
import re
import secrets
import shlex
import shutil
import stat
import subprocess
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
WORKBOOK_STARTS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # of a zip archive, and of an OLE file
# The zip comment of our workbooks. Any program that saves the workbook again drops it.
SIGNATURE = b"fastunli"
# A spreadsheet runs a CSV cell that starts like this, unless it is only a signed number.
FORMULA_START = r"^(\s*[-+=@])"
SIGNED_NUMBER = r"^\s*[-+][\d.,\s]*([eE][-+]?\d+)?%?$"


def defused_text(text: str) -> str:
    return text if re.match(SIGNED_NUMBER, text) else re.sub(FORMULA_START, r"'\1", text)


def check(path: Path, sources: Iterable[Path], suffixes: tuple[str, ...]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise ValueError(f"{path} is an input, and will not be overwritten; choose another name")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} exists and is not a regular file")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: there is no folder {path.parent}")
    with _scratch_for(path) as (_, target):
        if target.exists():
            if _is_foreign_workbook(target):
                raise ValueError(
                    f"{path} is a workbook that another program saved, and will not be replaced; "
                    "choose another name, or delete it"
                )
            # These calls change nothing, but on Windows they fail if another program holds the
            # file. Only Windows refuses to replace a read-only file.
            if os.access(target, os.W_OK):
                target.open("r+b").close()
            elif os.name == "nt":
                raise PermissionError
            os.replace(target, target)


def _is_foreign_workbook(path: Path) -> bool:
    if zipfile.is_zipfile(path):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return archive.comment != SIGNATURE
    with path.open("rb") as file:
        return file.read(4) in WORKBOOK_STARTS  # damaged, .xls or encrypted


def _reason(error: OSError, target: Path) -> str:
    if not (isinstance(error, PermissionError) and target.exists()):
        return str(error.strerror or error)
    if not os.access(target.parent, os.W_OK):
        return "its folder is read-only"
    if not target.stat().st_mode & stat.S_IWUSR:
        return "it is read-only; choose another name, or allow it to be changed"
    return "permission was denied; if it is open in another program, such as Excel, close it"


@contextlib.contextmanager
def _scratch_for(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a scratch file, and the file that `path` leads to.

    The scratch file is always removed, is never named in an error, and is no more readable than the
    target.
    """
    target = path.resolve()
    scratch = target.with_name(f".fastunli-{secrets.token_hex(6)}.part")
    try:
        scratch.touch(0o600 if target.exists() else 0o666)
        yield scratch, target
    except OSError as error:
        if error.filename not in (None, str(scratch), str(target)):
            raise
        raise OSError(f"{path} was not written: {_reason(error, target)}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.chmod(stat.S_IWUSR | stat.S_IRUSR)  # Windows will not delete a read-only file
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which replaces `path` only if the block finishes."""
    with _scratch_for(path) as (scratch, target):
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)


def quoted(*words: str) -> str:
    """Join words as they must be typed on this system."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)
