"""Results on standard output; progress, notes and warnings on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from corrmodels_desk._commands.messages import printable
from corrmodels_desk._results.figures import TextTable


def show(text: str = "") -> None:
    print("\n".join(map(printable, text.split("\n"))), flush=True)


def show_table(table: TextTable) -> None:
    """As wide as it needs to be, so that no figure is cut short."""
    layout = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, heading in enumerate(table.headings):
        layout.add_column(printable(heading), justify="left" if k < table.n_labels else "right", no_wrap=True)
    columns = [list(map(printable, column)) for column in zip(*table.rows, strict=True)]
    for k in range(table.n_labels, len(columns)):
        columns[k] = _aligned(columns[k])
    for row in zip(*columns, strict=True):
        layout.add_row(*row)
    show(f"\n{table.title}")
    Console(width=10_000, markup=False, emoji=False, highlight=False).print(layout)


def _aligned(figures: list[str]) -> list[str]:
    """With their ± signs under one another."""
    parts = [figure.partition(" ± ") for figure in figures]
    width = max(len(sign + error) for _, sign, error in parts)
    return [value + (sign + error).ljust(width, "\N{NO-BREAK SPACE}") for value, sign, error in parts]


@contextlib.contextmanager
def progress_bars(waiting: str) -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function of a label, the work done and the work in all. Only a terminal shows the bars."""
    console = Console(stderr=True)
    if not console.is_terminal:  # in some versions of Rich, even disabled bars print an empty line
        yield lambda *_: None
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:
        bars.add_task(waiting, total=None)
        tasks: dict[str, TaskID] = {}

        def advance(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(printable(label))
            bars.update(tasks[label], completed=done, total=total)

        yield advance
