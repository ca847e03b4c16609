"""``python -m corrmodels_desk`` is the command ``corrmodels``."""

from corrmodels_desk.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
