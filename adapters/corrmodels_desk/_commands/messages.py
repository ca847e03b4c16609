"""One-line messages on standard error."""

import sys


def printable(line: str) -> str:
    """Text from users' files, with no characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in line)


def tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(' '.join(str(message).split()))}", file=sys.stderr, flush=True)
