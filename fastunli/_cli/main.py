"""Parse the command line, run the command, and turn what goes wrong into one line."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from .. import __version__
from . import compile, demo, evaluate, psa, streams, trial
from .options import StoreOnce


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastunli",
        description="Value of information, on the two-dimensional unit normal loss integral.",
        epilog="example:\n  fastunli psa draws.xlsx --wtp 50000",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fastunli {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (demo, evaluate, psa, trial, compile):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=module.EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.register("action", None, StoreOnce)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _termination_unwinds() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an orderly exit, so that a half-written file is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with contextlib.ExitStack() as stack:
        for number in (x for x in signal.Signals if x.name in ("SIGTERM", "SIGHUP")):
            if signal.getsignal(number) != signal.SIG_IGN:  # SIGHUP is ignored under nohup
                before = signal.signal(number, lambda number, _: sys.exit(128 + number))
                stack.callback(signal.signal, number, before)
        yield


def _run(argv: Sequence[str] | None) -> None:
    try:
        arguments = _parser().parse_args(argv)
        arguments.words = (sys.argv[1:] if argv is None else argv)[1:]
        form = getattr(arguments, "format", None)
        streams.prepare(utf8=form == "csv")
        with (
            _termination_unwinds(),
            compile.announced(),
            streams.notes_to(sys.stdout if form == "table" else sys.stderr),
        ):
            arguments.run(arguments)
    finally:
        sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with streams.guarded():
            _run(argv)
    except KeyboardInterrupt:
        print("fastunli: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        streams.silence(sys.stdout)
        streams.silence(sys.stderr)
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = streams.in_options(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"fastunli: error: {message}", file=sys.stderr)
        return 1
    return 0
