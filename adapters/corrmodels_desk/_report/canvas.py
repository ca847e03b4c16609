"""Matplotlib, which is an extra: axes to draw on, and figures as files."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from corrmodels.toolkit import atomic_path, import_extra
from corrmodels_desk._tables.text import ending

SIZE = (6.0, 4.0)
MARKET_COLOUR = "#222222"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's palette
_LONGEST_LABEL, _LEGEND_WIDTH = 28, 57  # in characters


def matplotlib(module: str) -> Any:
    import_extra("matplotlib", "plot", "plotting")
    return import_extra(f"matplotlib.{module}", "plot", "plotting")


def colours() -> Iterator[str]:
    return itertools.cycle(_COLOURS)


def label(name: Any) -> str:
    """A user's name, shortened, and with no dollar sign that would start a formula."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def axes(ax: Any, x: str = "", y: str = "") -> Any:
    """``ax``, or new ones from pyplot, with these titles."""
    if ax is None:
        ax = matplotlib("pyplot").subplots(figsize=SIZE, layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8")
    return ax


def legend(ax: Any, entries: list[tuple[Any, Any]], **placing: Any) -> None:
    """From artists and their names. Names are set afterwards, as Matplotlib may hide those like ``_x``."""
    artists = [artist for artist, _ in entries]
    box = ax.legend(artists, ["x"] * len(entries), edgecolor="none", framealpha=0.9, **placing)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label(name))


def legend_on_top(ax: Any, entries: list[tuple[Any, Any]]) -> None:
    """In room made for it, for lines that leave no corner free."""
    columns = _LEGEND_WIDTH // max(len(label(name)) + 4 for _, name in entries) or 1
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.11 * (high - low) * math.ceil(len(entries) / columns))
    legend(ax, entries, loc="upper left", ncols=columns)


def unmanaged_axes(size: tuple[float, float] = SIZE) -> Any:
    """Axes that pyplot knows nothing of, so that no window opens."""
    return matplotlib("figure").Figure(size, layout="constrained").subplots()


def unmanaged_panels(count: int) -> list[Any]:
    """As ``unmanaged_axes``, side by side."""
    figure = matplotlib("figure").Figure((count * SIZE[0], SIZE[1]), layout="constrained")
    return list(figure.subplots(1, count, squeeze=False)[0])


def picture_format(path: Path) -> str:
    matplotlib("figure")
    return ending(path, (".png", ".svg", ".pdf"))[1:]


def save(ax: Any, path: Path) -> None:
    with atomic_path(path) as draft:
        ax.figure.savefig(draft, format=picture_format(path), dpi=150)


def svg(ax: Any) -> bytes:
    """With its text as text, which a browser sets in any script that it has a font for."""
    import matplotlib as mpl

    buffer = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "corrmodels"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax.figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return buffer.getvalue()
