"""Where output may go, how it gets there whole, and what keeps text from running as a formula."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file beside `path`, which takes its place only if the block finishes."""
    target = path.resolve()
    scratch = target.with_name(f".fastunli-{secrets.token_hex(6)}.part")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        if error.filename not in (None, str(scratch)):
            raise
        raise OSError(f"{path} was not written: {error.strerror or error}") from None
    finally:
        scratch.unlink(missing_ok=True)
