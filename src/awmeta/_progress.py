"""The progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    progress: bool | None, title: str, total: int, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. Unasked, it shows only once the work proves long."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        """Without tqdm's own thread and process lock, which a forked child would inherit."""

        monitor_interval = 0
        _lock = threading.RLock()

    delay = 1.0 if progress is None else 0.0
    with Bar(desc=title, total=total, unit=f" {unit}", delay=delay, leave=False) as bar:
        yield bar.update
