"""Progress bars, which are drawn only where somebody watches them: a log would keep every redrawing."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(items: Iterable[Any] | None, title: str, **options: Any) -> tqdm:
    """A bar that appears after two seconds and vanishes at its end. `options` are tqdm's."""
    return tqdm(items, title, delay=2, mininterval=1, leave=False, disable=not is_watched(), **options)


def run_through(work: Iterable[object], title: str, total: int, unit: str = "it") -> None:
    """Do lazy `work` whose results are not needed, under a progress bar."""
    for _ in progress_bar(work, title, total=total, unit=unit):
        pass
