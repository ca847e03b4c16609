"""The example market and book as files to edit."""

from pathlib import Path

from corrmodels import CorrModelsError
from corrmodels.toolkit import atomic_path
from corrmodels_desk._example.book import example_text
from corrmodels_desk._example.market import example_files


def write_example(folder: Path) -> list[Path]:
    """Write the files, unless any of them exists. The book comes first in the list."""
    texts = {folder / "book.toml": example_text()}
    texts |= {folder / "market" / name: text for name, text in example_files().items()}
    for path in filter(Path.exists, texts):
        raise CorrModelsError(f"{path} already exists, so nothing was written; choose another folder")
    try:
        (folder / "market").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CorrModelsError(f"cannot make the folder {folder / 'market'}: {error.strerror}") from error
    for path, text in texts.items():
        with atomic_path(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return list(texts)
