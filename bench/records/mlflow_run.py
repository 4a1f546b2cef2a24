"""One record as an MLflow run."""

import posixpath
import re
import sys
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from bench.records.schema import BULKY_KEYS, Record
from bench.util.files import digest, flat

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Metric, Param, Run

TAG_KEYS = ("status", "reason", "detection", "took_hold", "command", "commit", "defense_code")
PARAMETER_KEYS = ("preset", "dataset", "model", "attack", "defense", "sources", "seed")
LONGEST_NAME = 250
LONGEST_VALUE = 5000


def start_run(client: "MlflowClient", experiment_id: str, record: Record, other_tags: Mapping[str, str]) -> "Run":
    """Makes a run that has the record's name and tags. The other tags may give it another name."""
    values = {key: getattr(record, key) for key in TAG_KEYS}
    tags = {key: _text(value) for key, value in values.items() if value is not None}
    tags |= {"mlflow.source.name": "bench run", "mlflow.runName": record.title[:LONGEST_NAME], **other_tags}
    return client.create_run(experiment_id, _start_time(record), tags)


def fill_run(client: "MlflowClient", run_id: str, record: Record, pictures: Iterable[Path]) -> None:
    """Gives the run the record's settings, figures, curves and pictures, and ends it."""
    start_time = _start_time(record)
    client.log_batch(run_id, _metrics(record, start_time), _parameters(record))
    for picture in pictures:
        client.log_artifact(run_id, str(picture))
    client.log_dict(run_id, record.model_dump(mode="json", exclude=BULKY_KEYS), "record.json")
    status = "FAILED" if record.status == "failed" else "FINISHED"
    duration = int(1000 * sum(record.timings.values()))
    client.set_terminated(run_id, status, start_time + duration)


def allowed_names(keys: Iterable[str]) -> dict[str, str]:
    """For each key, a name that MLflow takes and no other key gets. A plugin's setting can be a dict with any keys."""
    names = {key: _allowed_name(key) for key in keys}
    wanted = list(names.values())
    for key, name in names.items():
        if name != key and wanted.count(name) > 1:
            suffix = f"_{digest(key)[:8]}"
            names[key] = name[: LONGEST_NAME - len(suffix)] + suffix
    return names


def _allowed_name(key: str) -> str:
    refused = r"[^\w./ -]" if sys.platform == "win32" else r"[^\w./ :-]"
    name = re.sub(refused, "_", key)[:LONGEST_NAME]
    # Some stores make a file of each name, so it must be the one way to spell a path within their folder.
    if name != posixpath.normpath(name) or name == "." or name.startswith(("..", "/")):
        name = re.sub(r"/|^\.", "_", name) or "_"
    return name


def _parameters(record: Record) -> list["Param"]:
    from mlflow.entities import Param

    values = flat(record.settings)
    values |= {key: getattr(record, key) for key in PARAMETER_KEYS}
    values["aids"] = " ".join(record.aids) or "none"
    if record.family:
        values["family"] = record.family
    names = allowed_names(values)
    return [Param(names[key], _text(value)) for key, value in values.items()]


def _metrics(record: Record, time: int) -> list["Metric"]:
    from mlflow.entities import Metric

    # The value of each metric at each step. A figure has step 0 alone, and a curve's steps are its epochs.
    series: dict[str, dict[int, float | None]] = {}
    for key, value in record.model_dump(mode="json").items():
        if isinstance(value, float):
            series[key] = {0: value}
    for stage, seconds in record.timings.items():
        series[f"seconds_{stage}"] = {0: seconds}
    for model, curves in record.curves.items():
        for measure, curve in curves.items():
            series[f"training/{model}_{measure}"] = dict(enumerate(curve, start=1))

    metrics = []
    for key, name in allowed_names(series).items():
        for step, value in series[key].items():
            if value is not None:
                metrics.append(Metric(name, value, time, step))
    return metrics


def _start_time(record: Record) -> int:
    """In milliseconds since 1970."""
    created = datetime.fromisoformat(record.created) if record.created else datetime.now()
    return int(1000 * created.timestamp())


def _text(value: object) -> str:
    return str(value)[:LONGEST_VALUE]
