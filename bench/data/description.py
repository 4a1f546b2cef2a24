"""What was read and what was left out, for the user to check before anything trains on it."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bench.data.collection import Collection, Split, class_order
from bench.data.image_files import has_image_suffix
from bench.data.tree import Folder, listed
from bench.data.wording import printable, some
from bench.util.wording import counted

if TYPE_CHECKING:
    from bench.data.reading import Source


@dataclass(frozen=True)
class Description:
    """It holds no local path, since reports get shared."""

    format: str
    training: str
    labels: str
    class_counts: list[tuple[str, int]]
    left_out: list[str]

    @classmethod
    def of(cls, source: "Source", collection: Collection) -> "Description":
        counts = Counter(collection.labels)
        return cls(
            format=source.train.format,
            training=source.title(source.train),
            labels=collection.labelling.source,
            class_counts=[(collection.names.get(label, label), counts[label]) for label in class_order(counts)],
            left_out=[left.text for left in source.left_out],
        )

    def rows(self) -> dict[str, str]:
        classes = (f"{name} ({count:,})" for name, count in self.class_counts)
        return {
            "Format": self.format,
            "Training": self.training,
            "Labels": self.labels,
            "Classes": some(classes, most=20),
            "Left out": some(self.left_out, most=8, separator="; ") or "nothing",
        }


@dataclass(frozen=True)
class LeftOut:
    """Files or rows that weren't read, in words."""

    text: str
    has_images: bool = True


def homes_of(images: Iterable[str]) -> Counter[Path]:
    """How many of them each folder holds."""
    return Counter({Path(home): count for home, count in Counter(map(os.path.dirname, images)).items()})


def places_of(images: Iterable[str], train: Split, root: Path) -> Counter[Path]:
    """Counts each image in the highest folder that holds nothing of the training split, or else in its own."""
    homes = (*homes_of(train.images), *(file.parent for file in train.files))
    in_use = {root, *(folder for home in homes for folder in (home, *home.parents))}
    places: Counter[Path] = Counter()
    for place, count in homes_of(images).items():
        while place not in in_use and place.parent not in in_use:
            place = place.parent
        places[place] += count
    return places


def left_out(train: Split, tests: Sequence[Split], root: Folder | None) -> list[LeftOut]:
    """`root` is the folder that the user named. If they named a table, only its images' own folders count."""
    top = root.path if root else train.place.parent
    folders = list(root.walk()) if root else [listed(home, depth=0) for home in homes_of(train.images)]
    used = set(train.images)
    images = [image for folder in folders for image in folder.images if image not in used]
    # Other loaders do read .a.png, so we name it. ._a.png is only macOS's record of a.png.
    hidden = [file for folder in folders for file in folder.clutter if f"{os.sep}._" not in file]
    found = [LeftOut(f"{test.part or test.name} in {test.place.name}") for test in tests if test.place in train.files]
    for place, count in places_of([*images, *filter(has_image_suffix, hidden)], train, top).items():
        name = place.relative_to(top).as_posix() if place.is_relative_to(top) else place.name
        found.append(LeftOut(f"{name}/ ({counted(count, 'image')})"))
    others = {file for folder in folders for file in folder.files} - set(train.files)
    held_out = {file for test in tests for file in test.files}
    for files, has_images in ((others & held_out, True), (others - held_out, False)):
        if files:
            found.append(LeftOut(some(file.name for file in sorted(files)), has_images))
    return [LeftOut(printable(left.text), left.has_images) for left in found]
