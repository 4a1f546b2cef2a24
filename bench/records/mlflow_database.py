"""The work folder's own mlflow.db. It holds users' notes, so each change to it is made whole or not at all."""

import sqlite3
import tempfile
from contextlib import closing
from datetime import datetime
from pathlib import Path

from bench.util.files import write_atomically
from bench.util.progress import say


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL  # slow to import, like MLflow below

    return URL.create("sqlite", database=str(path)).render_as_string()


def prepare(path: Path) -> None:
    """Makes the database, or runs `mlflow db upgrade` on it. Call it before MLflow opens the file.

    MLflow itself refuses some older databases, and migrates others in place, with no backup. Both steps work on a
    draft, since MLflow can't open a database whose creation or migration was cut short.
    """
    import mlflow
    from mlflow.db import commands

    # MLflow never closes a database, and Windows can't delete a file that is open.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder) / "mlflow.db"
        if not path.exists() or path.stat().st_size == 0:
            mlflow.MlflowClient(sqlite_uri(draft)).search_experiments()
            write_atomically(path, draft.read_bytes())
            return
        _copy(path, draft)
        before = draft.read_bytes()
        commands.main(["upgrade", sqlite_uri(draft)], standalone_mode=False)
        if draft.read_bytes() != before:
            backup = path.with_name(f"{path.name}.{datetime.now():%Y%m%d-%H%M%S}.backup")
            write_atomically(backup, before)
            _copy(draft, path)
            say(f"Upgraded {path} for the installed MLflow. What it was before is kept as {backup.name}.")


def _copy(original: Path, copy: Path) -> None:
    """Copies a database in one transaction. Unlike a copy of the file, that is safe while others have either open."""

    def give_up_if_locked(status: int, remaining: int, total: int) -> None:
        # Python would go on trying for ever.
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("database is locked")

    with closing(sqlite3.connect(original)) as reader, closing(sqlite3.connect(copy)) as writer:
        reader.backup(writer, progress=give_up_if_locked)
