"""Follows a launch from a thread, since Hydra's launchers say nothing until the last cell has ended."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from bench.core.specs import Cell
from bench.grid.launch_folder import LaunchFolder
from bench.records import mlflow_sync
from bench.util.progress import progress_bar, say

POLL_SECONDS = 0.5
SYNC_SECONDS = 60


@contextlib.contextmanager
def watching(folder: LaunchFolder, cells: Sequence[Cell], sync: bool = True) -> Iterator[None]:
    """While the block runs, names each cell that ends, and with `sync` sends new records to MLflow now and then."""
    stop = threading.Event()
    with progress_bar(f"{len(cells)} cells", len(cells)) as show:
        thread = threading.Thread(target=_watch, args=(folder, cells, sync, show, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _watch(
    folder: LaunchFolder, cells: Sequence[Cell], sync: bool, show: Callable[[float], None], stop: threading.Event
) -> None:
    named: set[int] = set()
    last_sync = time.monotonic()
    while True:
        is_last_look = stop.wait(POLL_SECONDS)
        for number in sorted(folder.numbers("done") - named):
            named.add(number)
            show(len(named))
            say(f"[{len(named)}/{len(cells)}] {cells[number].title}")
        if is_last_look:
            return
        if sync and time.monotonic() - last_sync > SYNC_SECONDS:
            mlflow_sync.try_sync(cells[0].options.workdir)
            last_sync = time.monotonic()
