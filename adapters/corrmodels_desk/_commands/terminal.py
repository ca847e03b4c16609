"""Results on standard output; progress, notes and warnings on standard error."""

import contextlib
import shutil
import textwrap
from collections.abc import Callable, Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from corrmodels_desk._commands.messages import printable
from corrmodels_desk._results.figures import TextTable

_GAP = 3


def screen_width() -> int:
    return max(shutil.get_terminal_size().columns, 80)


def show(text: str = "", width: int | None = None) -> None:
    lines = list(map(printable, text.split("\n")))
    print(
        "\n".join(textwrap.fill(line, width, subsequent_indent="  ") if width else line for line in lines), flush=True
    )


def show_table(table: TextTable, width: int | None = None) -> None:
    """No figure is cut short. Columns that pass ``width`` follow below, with the labels again."""
    headings, labels = list(map(printable, table.headings)), list(range(table.n_labels))
    columns = [list(map(printable, column)) for column in zip(*table.rows, strict=True)]
    columns[table.n_labels :] = map(_aligned, columns[table.n_labels :])
    sizes = [max(map(cell_len, [heading, *column])) + _GAP for heading, column in zip(headings, columns, strict=True)]
    panels: list[list[int]] = []
    for k in range(table.n_labels, len(columns)):
        if not panels or (width and sum(sizes[j] for j in [*panels[-1], k]) - _GAP > width):
            panels.append(labels.copy())
        panels[-1].append(k)
    for panel in panels:
        layout = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for k in panel:
            layout.add_column(headings[k], justify="left" if k in labels else "right", no_wrap=True)
        for row in zip(*(columns[k] for k in panel), strict=True):
            layout.add_row(*row)
        show(f"\n{table.title}" if panel is panels[0] else "", width)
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
