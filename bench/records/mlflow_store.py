"""Where MLflow keeps the runs: the work folder's own database, or the store that MLFLOW_TRACKING_URI names."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from bench.records import mlflow_database
from bench.util.errors import BenchError

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

EXPERIMENT = "cleansebench"
QUIET_MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# Unless the user sets them. MLflow's own defaults keep trying a dead server for minutes.
IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}
SQL_STORES = ("sqlite", "postgresql", "mysql", "mssql")  # any other keeps the pictures itself
LONGEST_CAUSE = 200
# Words of an error that the work folder's own database can raise, and the way out.
DAMAGED = "mlflow.db is damaged. Move it away, and `bench sync` makes a new one."
WAYS_OUT = {
    "Can't locate revision": "A newer MLflow wrote mlflow.db. Run `pip install --upgrade mlflow`, then `bench sync`.",
    "is malformed": DAMAGED,
    "is not a database": DAMAGED,
}


def named_uri() -> str | None:
    """The address of the user's own store, if there is one."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def database_path(workdir: Path) -> Path:
    return workdir / "mlflow.db"


def tracking_uri(workdir: Path) -> str:
    return named_uri() or mlflow_database.sqlite_uri(database_path(workdir))


def experiment_name() -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or EXPERIMENT


def open_experiment(workdir: Path) -> tuple["MlflowClient", "Experiment"]:
    """A client, and an experiment that is ready to take runs."""
    _import_mlflow()
    from mlflow import MlflowClient

    if not named_uri():
        mlflow_database.prepare(database_path(workdir))
    uri = tracking_uri(workdir)
    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(experiment_name())
    if experiment is None:
        location = (workdir / "artifacts").as_uri() if uri.startswith(SQL_STORES) else None
        # Without the tag, the UI takes it for an experiment of traces.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        experiment = client.get_experiment(client.create_experiment(experiment_name(), location, tags))
    if experiment.lifecycle_stage == "deleted":
        where = "" if named_uri() else f" with MLFLOW_TRACKING_URI set to {uri}"
        raise BenchError(
            f"MLflow's experiment {experiment.name!r} was deleted, so the records are only in results/. Name another "
            f"in MLFLOW_EXPERIMENT_NAME, or run `mlflow experiments restore --experiment-id {experiment.experiment_id}`"
            f"{where}. Then run `bench sync`."
        )
    return client, experiment


def own_artifacts(workdir: Path, run: "Run") -> Path:
    return workdir / "artifacts" / run.info.run_id / "artifacts"


def keep_artifacts_here(workdir: Path, run: "Run") -> None:
    """Points a run at this work folder, if it points at another or at this one's former place.

    MLflow takes the place from the experiment, which work folders may share, and has no call that changes it.
    """
    from sqlalchemy import NullPool, create_engine, text

    uri = tracking_uri(workdir)
    here = own_artifacts(workdir, run).as_uri()
    there = run.info.artifact_uri
    is_in_a_work_folder = there.startswith("file:") and there.endswith(f"/artifacts/{run.info.run_id}/artifacts")
    if there != here and is_in_a_work_folder and uri.startswith(SQL_STORES):
        with create_engine(uri, poolclass=NullPool).begin() as database:
            update = text("UPDATE runs SET artifact_uri = :here WHERE run_uuid = :run")
            database.execute(update, {"here": here, "run": run.info.run_id})


def _import_mlflow() -> None:
    """MLflow reads some of these settings as it is imported, and then sets the levels of the two loggers."""
    for name, value in IMPATIENT.items():
        os.environ.setdefault(name, value)
    os.environ.update(QUIET_MLFLOW)
    try:
        import mlflow  # noqa: F401
    except ModuleNotFoundError as error:
        raise BenchError(
            f"{error.name} isn't installed, so the records are only in results/ until `bench sync`."
        ) from None
    logging.getLogger("alembic").setLevel(logging.WARNING)
    logging.getLogger("urllib3").setLevel(logging.ERROR)


def explain_failure(error: Exception) -> str:
    """Why the store took no records, and the way out."""
    cause = short_cause(error)
    if "MLFLOW_ALLOW_FILE_STORE" in str(error):
        cause = "MLFLOW_TRACKING_URI names a folder"
        way_out = "Give it a sqlite:/// address, or set MLFLOW_ALLOW_FILE_STORE=true. Then run `bench sync`."
    elif named_uri() and "mlflow db upgrade" in str(error):
        cause = "another version of MLflow wrote the database that MLFLOW_TRACKING_URI names"
        way_out = "Install that version or, if it is older, make a backup and run `mlflow db upgrade URI`."
    elif named_uri():
        way_out = "Check MLFLOW_TRACKING_URI and the store that it names; `bench sync` sends them later."
    else:
        known = (way_out for words, way_out in WAYS_OUT.items() if words in str(error))
        way_out = next(known, "Once that is put right, `bench sync` sends them.")
    return f"MLflow didn't take the records ({cause}). They are safe in results/. {way_out}"


def short_cause(error: Exception) -> str:
    """An error's words on one line. MLflow's can hold a whole query or web page."""
    return " ".join(str(error).split())[:LONGEST_CAUSE] or type(error).__name__
