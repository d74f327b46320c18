"""The command in a process of its own, which shows progress and can be stopped as if by Ctrl-C."""

import _thread
import json
import signal
import sys
import threading
import time
from pathlib import Path

from nashmarket.app.run import GO_ON, OUT, REPAIR
from nashmarket.cli import commands
from nashmarket.cli.console import Exit, note, prepare, warnings_as_notes
from nashmarket.cli.parser import build_parser
from nashmarket.errors import NashMarketError


def _watch() -> None:
    """A file says when to stop, since not every system can send Ctrl-C to one process."""
    while Path(OUT, GO_ON).exists():
        time.sleep(0.1)
    _thread.interrupt_main()


def main() -> int:
    """Run the process's own arguments. The first is empty if the letters are to say nothing of the public file."""
    prepare()
    args = build_parser().parse_args(sys.argv[2:])
    args.words, args.progress, args.codes = sys.argv[2:], True, bool(sys.argv[1])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=_watch, daemon=True).start()
        with warnings_as_notes():
            return getattr(commands, args.command)(args)
    except NashMarketError as error:
        Path(OUT, REPAIR).write_text(json.dumps(getattr(error, "repair", {})))
        note(str(error), "error")
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        return Exit.INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
