"""Finds the data set that a cell's overrides mean, and the name that its records will give it."""

from dataclasses import dataclass
from pathlib import Path

from bench.core.data_spec import DatasetSpec
from bench.core.images import ImageSet
from bench.core.settings import validated
from bench.data import load_dataset
from bench.data.public import PUBLIC_SETS
from bench.exchange.other_labels import file_and_name, with_other_labels
from bench.grid.cell_config import compose
from bench.grid.composer import Composer, check_choice, choices
from bench.grid.overrides import Overrides, absolute_path
from bench.util.progress import warn

CUSTOM = "custom"  # data from a path that the user hasn't named


@dataclass(frozen=True)
class OtherLabels:
    """The labels of `dataset.labels`, known by the hash of the training set that has them."""

    digest: str
    changed_share: float

    @property
    def title(self) -> str:
        return f"{self.digest[:8]} ({self.changed_share:.1%} changed)"


@dataclass(frozen=True)
class CellData:
    """A data set. `digest` is the hash of its content with its own labels."""

    spec: DatasetSpec
    digest: str
    labels: OtherLabels | None = None


def resolve_dataset(composer: Composer, point: Overrides, usual_name: str, workdir: Path) -> CellData:
    """The data is read here, so that a bad file stops the grid before it starts."""
    if "dataset" in point:
        name = composer.value(point["dataset"])
    elif "dataset.path" in point:
        name = CUSTOM
    else:
        name = usual_name
    check_choice("dataset", name)

    values = dict(compose(composer, [f"dataset={name}"], dataset_settings(point))["dataset"])
    if values["path"]:
        values["path"] = str(absolute_path(values["path"]))
    if values["labels"]:
        file, array = file_and_name(str(values["labels"]))
        values["labels"] = f"{file.absolute()}:{array}" if array else str(file.absolute())
    spec = validated(DatasetSpec, values, "dataset.")
    dataset = load_dataset(spec, workdir)
    labels = _other_labels(dataset.train, spec.labels) if spec.labels else None
    is_as_published = set(dataset_settings(point)) <= {"dataset.labels"}  # and so was checked as it was loaded
    if not is_as_published:
        spec = named_by_content(spec, dataset.train.digest)
    return CellData(spec, dataset.digest, labels)


def _other_labels(train: ImageSet, text: str) -> OtherLabels:
    relabelled = with_other_labels(train, text)
    changed_share = int((relabelled.labels != train.labels).sum()) / len(train)
    return OtherLabels(relabelled.digest, changed_share)


def dataset_settings(point: Overrides) -> Overrides:
    return {key: text for key, text in point.items() if key.startswith("dataset.")}


def named_by_content(spec: DatasetSpec, train_digest: str) -> DatasetSpec:
    """A public set's name goes to data with that set's hash, and to no other. A name that the user made up stays."""
    if spec.name.lower() not in choices("dataset"):
        return spec
    true_name = PUBLIC_SETS.get(train_digest, CUSTOM)
    if spec.name not in (true_name, CUSTOM):
        warn(f"the data's hash isn't known as that of {spec.name}, so its records will call it {true_name}.")
    return spec.model_copy(update={"name": true_name})
