"""The settings that name a data set and say how to read it."""

from typing import Literal

from pydantic import Field, field_validator

from bench.core.settings import Settings


class ReadOptions(Settings):
    """Settles what a data file leaves ambiguous."""

    image_key: str | None = None  # the array or column that holds the images, or their paths
    label_key: str | None = None
    labels_from: Literal["folders", "subfolders"] | None = None  # the classes are folders, or the folders in those
    image_folder: str | None = None  # where a table's paths start
    layout: Literal["nhwc", "nchw"] | None = None
    mean: tuple[float, ...] | None = None  # with `std`: the floats were normalised as (x − mean) / std, x in [0, 1]
    std: tuple[float, ...] | None = None
    encoding: str | None = None  # of a CSV that isn't Unicode
    size: int | None = Field(default=None, ge=4)  # resize every image to this side
    leave_out: tuple[str, ...] = ()  # files and folders that are no part of the set, as patterns from the path
    train_split: tuple[str, ...] = ()  # the values of a table's split column that train

    @field_validator("leave_out", "train_split", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        if value is None:
            return ()
        return [value] if isinstance(value, str | int) else value


class DatasetSpec(ReadOptions):
    """A data set: see conf/dataset/."""

    name: str
    path: str | None = None
    labels: str | None = None  # other training labels, as FILE or FILE:NAME. A cell swaps them in, and not the reader
    torchvision: str | None = None  # the class that downloads it
    folder: str | None = None  # where its files lie under torchvision's root
    files: str | None = None  # what to fetch by hand
    homepage: str | None = None
    counts: tuple[int, int] | None = None  # of a whole download's training and test images, where no checksum tells
