"""The `nashmarket` command."""

import sys
from collections.abc import Sequence

from nashmarket.cli import commands, verification
from nashmarket.cli.console import Exit, flush, note, prepare, warnings_as_notes
from nashmarket.cli.inputs import with_flags
from nashmarket.cli.parser import build_parser
from nashmarket.errors import InfeasibleMarketError, ModelError, NashMarketError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own, and return its exit code."""
    prepare()
    try:
        code = _run(argv)
        flush()
        return int(code)
    except NashMarketError as error:
        note(str(error), "error")
        if isinstance(error, InfeasibleMarketError):
            return Exit.INFEASIBLE
        return Exit.BAD_INPUT if isinstance(error, ModelError) else Exit.UNSUPPORTED
    except MemoryError:
        note("This machine has too little memory for the market. Close other programs, or use a larger one.", "error")
        return Exit.UNSUPPORTED
    except KeyboardInterrupt:
        note("Interrupted. Only the files named above were written.", "error")
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        return Exit.CLOSED_PIPE
    except OSError as error:  # a library's scratch files, as on a full disk
        note(f"{error}. Check that the disk has room, and that TMPDIR can be written.", "error")
        return Exit.BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    args.words, args.progress = list(sys.argv[1:] if argv is None else argv), sys.stderr.isatty()
    if args.command is None:
        parser.print_help(sys.stderr)
        return Exit.BAD_INPUT
    with warnings_as_notes():
        try:
            return getattr(verification if args.command == "verify" else commands, args.command)(args)
        except InfeasibleMarketError as error:
            raise with_flags(error, args) from None
