"""The market that a command's arguments describe, and the notes on how it was read."""

from argparse import Namespace

from nashmarket.cli.console import note
from nashmarket.cli.parser import FLAGS
from nashmarket.io.attempts import Attempts
from nashmarket.market import Market


def market_from(args: Namespace, notes: list[str]) -> Market:
    """Read the market. Its notes are printed, and added to `notes`."""
    attempts = attempts_from(args)
    try:
        return attempts.market()
    finally:  # what was assumed before an error often explains it
        tell(attempts, notes)


def attempts_from(args: Namespace) -> Attempts:
    """The reader for these arguments."""
    return Attempts(args.file, {name: getattr(args, name) for name in FLAGS}, args.words)


def tell(attempts: Attempts, notes: list[str]) -> None:
    """Print the reader's notes, and add them to `notes`."""
    for remark in attempts.notes:
        notes.append(remark.text.partition("\ntry: ")[0])
        note(remark.text, "warning" if remark.tries else "note")
