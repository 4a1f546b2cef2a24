"""Sends records to MLflow. Only the command that the user typed does this, so workers never share a database."""

import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bench.records.mlflow_run import TAG_KEYS, fill_run, start_run
from bench.records.mlflow_store import (
    database_path,
    experiment_name,
    explain_failure,
    keep_artifacts_here,
    named_uri,
    open_experiment,
    own_artifacts,
    short_cause,
)
from bench.records.store import RecordFile, RecordStore
from bench.records.sweeps import Sweep, find_sweeps
from bench.util.errors import BenchError
from bench.util.files import digest, locked, write_atomically
from bench.util.progress import progress_bar, warn

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

ID_TAG = "cleansebench.id"
OWNER_TAG = "cleansebench.workdir"
SENT_TAG = "cleansebench.sent"  # the hash of the record's file. It is set last, so a run without it is half sent
REPLACED = "replaced"  # in place of that hash, on a run that we deleted and the user didn't


class RecordsRefused(BenchError):
    """Some records couldn't be sent. The store works, and has all the others."""


def try_sync(workdir: Path) -> bool:
    """Whether MLflow has every record, after a sync that only warns if it fails.

    It skips MLflow's slow start if nothing has changed since the last time.
    """
    files = [(path.name, path.stat().st_mtime_ns) for path in sorted((workdir / "results").glob("*.json"))]
    if not files:
        return True
    state = digest(files, named_uri(), experiment_name()).encode()
    last_state = workdir / "cache" / "sent"
    has_store = named_uri() or database_path(workdir).exists()
    try:
        if has_store and last_state.exists() and last_state.read_bytes() == state:
            return True
        sync(workdir)
        write_atomically(last_state, state)
    except (BenchError, OSError) as error:
        warn(str(error))
        return False
    return True


def sync(workdir: Path) -> int:
    """Gives each record one run, and returns how many were sent."""
    with locked(database_path(workdir)), progress_bar("Sending records to MLflow"):
        try:
            client, experiment = open_experiment(workdir)
            return _Sender(client, experiment.experiment_id, workdir, _owner(workdir)).send_missing()
        except BenchError:
            raise
        except Exception as error:
            raise BenchError(explain_failure(error)) from error


def _owner(workdir: Path) -> str:
    """A random name for this work folder, which tells its runs from other people's on a shared server."""
    path = workdir / ".id"
    if not path.exists():
        write_atomically(path, uuid.uuid4().hex.encode())
    return path.read_text(encoding="utf-8")


@dataclass(frozen=True)
class _Sender:
    """Brings one experiment into step with one folder of records."""

    client: "MlflowClient"
    experiment_id: str
    workdir: Path
    owner: str

    @property
    def results(self) -> RecordStore:
        return RecordStore(self.workdir / "results")

    def send_missing(self) -> int:
        earlier_runs = defaultdict(list)
        for run in self._all_runs():
            earlier_runs[run.data.tags.get(ID_TAG)].append(run)
            if own_artifacts(self.workdir, run).is_dir():  # the work folder may have moved
                keep_artifacts_here(self.workdir, run)

        files = self._one_file_a_record()
        current_runs = {}
        refusals = []
        sent = 0
        for record_id, file in files.items():
            earlier = earlier_runs[record_id]
            current = next((run for run in earlier if run.data.tags.get(SENT_TAG) == file.digest), None)
            # On a shared server, other people's runs stay.
            ours = [run for run in earlier if run.data.tags.get(OWNER_TAG) == self.owner]
            outdated = [run for run in ours if run is not current and _is_active(run)]  # or half sent
            if not outdated and current is None:
                current = next(filter(_was_deleted_by_user, ours), None)
            if current is None:
                try:
                    current = self._send(file, outdated)
                except Exception as error:
                    # If the fault is the store's, this raises too, and spares us a wait for each record.
                    self.client.get_experiment(self.experiment_id)
                    refusals.append(f"{file.path.name} ({short_cause(error)})")
                    continue
                sent += 1
            current_runs[record_id] = current
            for run in outdated:
                self.client.set_tag(run.info.run_id, SENT_TAG, REPLACED)
                self.client.delete_run(run.info.run_id)

        for sweep in find_sweeps(files[record_id].record for record_id in current_runs):
            self._attach(sweep, [current_runs[record.id] for record in sweep.records])
        if refusals:
            raise RecordsRefused(
                f"MLflow didn't take {len(refusals)} of {len(files)} records, first {refusals[0]}. "
                "They are safe in results/, and `bench sync` tries them again."
            )
        return sent

    def _all_runs(self) -> Iterator["Run"]:
        """Deleted runs too, so that one which a user deleted stays away."""
        from mlflow.entities import ViewType

        token = None
        while True:
            page = self.client.search_runs([self.experiment_id], run_view_type=ViewType.ALL, page_token=token)
            yield from page
            token = page.token
            if not token:
                return

    def _one_file_a_record(self) -> dict[str, RecordFile]:
        """The files by their records' IDs. Where a user has kept a copy, the file that bears the ID counts."""
        files = {}
        for file in self.results.files(warn):
            if file.record.id not in files or file.path.stem == file.record.id:
                files[file.record.id] = file
        return files

    def _send(self, file: RecordFile, outdated: list["Run"]) -> "Run":
        """Makes the record's run, with the user's tags from the one that it replaces. If it fails, it leaves no run."""
        tags = {ID_TAG: file.record.id, OWNER_TAG: self.owner}
        for old in outdated:  # a run's name and notes are tags too
            tags |= {key: value for key, value in old.data.tags.items() if _is_users_tag(key)}
        run = start_run(self.client, self.experiment_id, file.record, tags)
        run_id = run.info.run_id
        try:
            keep_artifacts_here(self.workdir, run)
            fill_run(self.client, run_id, file.record, self.results.shareable_pictures(file.record).values())
            self.client.set_tag(run_id, SENT_TAG, file.digest)
        except Exception:
            self.client.delete_run(run_id)
            raise
        return self.client.get_run(run_id)

    def _attach(self, sweep: Sweep, runs: list["Run"]) -> None:
        """Gives every run of a sweep the picture of all of it. A tag says which runs a run's picture shows."""
        tag = f"cleansebench.sweep.{digest(sweep.setting)}"
        members = digest(sorted(run.info.run_id for run in runs))
        lacking = [run for run in runs if run.data.tags.get(tag) != members and _is_active(run)]
        if not lacking:
            return
        with tempfile.TemporaryDirectory() as folder:
            picture = Path(folder) / f"against_{sweep.setting}.png"
            picture.write_bytes(sweep.png())
            for run in lacking:
                self.client.log_artifact(run.info.run_id, str(picture))
                self.client.set_tag(run.info.run_id, tag, members)


def _is_active(run: "Run") -> bool:
    return run.info.lifecycle_stage == "active"


def _was_deleted_by_user(run: "Run") -> bool:
    return not _is_active(run) and run.data.tags.get(SENT_TAG, REPLACED) != REPLACED


def _is_users_tag(key: str) -> bool:
    return key not in TAG_KEYS and not key.startswith("cleansebench.")
