"""A progress bar that leaves nothing behind in a log or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

DELAY = 2.0
"""Seconds of work before a bar appears unasked."""


@contextmanager
def progress_bar(
    total: int | None, label: str, show: bool | None = None, unit: str = "run"
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of units just finished.

    With `show` left as None, the bar appears after a delay, and only if somebody is watching:
    in a terminal, or in a notebook that is open in an editor.
    """
    kernel = _kernel()
    if not (_is_watched(kernel) if show is None else show):
        yield lambda count: None
        return
    from tqdm import tqdm

    cell = _Cell() if kernel else None
    options = {"leave": False, "delay": 0 if show else DELAY, "miniters": 0}
    try:
        with tqdm(total=total, desc=label, unit=unit, file=cell or sys.stderr, **options) as bar:
            yield bar.update
    finally:
        if cell:
            cell.clear()


def _kernel() -> Any:
    ipython = sys.modules.get("IPython")
    return getattr(ipython and ipython.get_ipython(), "kernel", None)


def _is_watched(kernel: Any) -> bool:
    if hasattr(kernel, "get_parent"):
        # An editor offers to answer input(); tools that only execute a notebook do not.
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


class _Cell:
    """A stream that shows its last line in one output of a notebook's cell."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: Any = None

    def write(self, text: str) -> None:
        if not text.strip():
            return
        content = {"text/plain": text.strip()}
        if self.handle is None:
            self.handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)

    def clear(self) -> None:
        if self.handle is not None:
            self.handle.update({}, raw=True)
