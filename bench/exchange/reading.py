"""Makes a data set and its truth from a poisoned set's folder, and checks that the files agree with each other."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from bench.core.attack import Poisoning
from bench.core.images import ImageSet, tensors_digest
from bench.data import Dataset
from bench.exchange import layout
from bench.exchange.folder import Folder, Touched
from bench.exchange.layout import AboutAttack, AboutSet
from bench.exchange.plain_files import check_range
from bench.plugins.truth import ANY_OF_ITS_TARGETS, MarkedTest, Truth
from bench.util.errors import BenchError
from bench.util.files import digest


@dataclass(frozen=True)
class ImportedSet:
    """What a folder holds. `dataset` is as it was before the attack, as far as the folder tells.

    Row i of the folder's files is image `order[i]` of `dataset` and of `truth`. A defense sees the folder's rows, and
    models train in the data set's order, so that they are the exported cell's own.
    """

    about: AboutSet
    attack: AboutAttack
    dataset: Dataset
    truth: Truth
    order: Tensor

    @functools.cached_property
    def digest(self) -> str:
        """A hash of all that can decide a figure. How the files spell it doesn't count."""
        truth = self.truth
        tensors = [truth.is_poison, truth.is_cover]
        if truth.marked:
            tensors += [truth.marked.indices, truth.marked.images, truth.marked.labels]
        if truth.poisoning and truth.poisoning.pattern is not None:
            tensors.append(truth.poisoning.pattern)
        if not torch.equal(self.order, torch.arange(len(self.order))):
            tensors.append(self.order)
        told = self.attack.model_dump(mode="json", exclude={"made_by"})
        return digest(self.dataset.digest, truth.data.digest, tensors_digest(truth.has_originals, *tensors), told)

    @functools.cached_property
    def clean(self) -> ImageSet:
        """A training set with no trigger in it. Without the originals, that is the images which were left alone."""
        if self.truth.has_originals:
            return self.truth.clean
        return self.truth.data.subset(self.truth.is_clean)


def read_set(path: Path) -> ImportedSet:
    """From memory, for as long as none of the folder's files changes."""
    if not path.is_dir():
        raise BenchError(f"{path} isn't a folder. Give attack.path one such as `bench export` writes.")
    files = sorted(file for file in [*path.glob("*"), *path.glob("truth/*")] if file.is_file())
    stamps = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)
    return _read(Folder(path), stamps)


@functools.lru_cache(maxsize=2)
def _read(folder: Folder, stamps: object) -> ImportedSet:
    about = folder.about(layout.ABOUT_SET, AboutSet)
    attack = folder.about(layout.ABOUT_ATTACK, AboutAttack)
    data = _split(folder, layout.TRAIN_IMAGES, layout.TRAIN_LABELS, about.classes)
    test = _split(folder, layout.TEST_IMAGES, layout.TEST_LABELS, about.classes, data.shape)
    touched = folder.touched()
    _check_touched(folder, touched, attack, data)
    _check_classes_are_used(folder, about, torch.cat([data.labels, test.labels, touched.original_labels]))
    order = _order(folder, len(data))
    touched = dataclasses.replace(touched, indices=order[touched.indices])
    truth = _truth(folder, attack, data.subset(order.argsort()), test, touched)
    return ImportedSet(about, attack, Dataset(truth.clean, test), truth, order)


def _order(folder: Folder, count: int) -> Tensor:
    if not folder.has(layout.ORIGINAL_INDICES):
        return torch.arange(count)
    order = folder.numbers(layout.ORIGINAL_INDICES)
    if not torch.equal(order.sort().values, torch.arange(count)):
        raise folder.fault(layout.ORIGINAL_INDICES, f"must hold each number from 0 to {count - 1} once")
    return order


def _split(folder: Folder, images: str, labels: str, classes: int, shape: tuple[int, ...] | None = None) -> ImageSet:
    numbers = folder.numbers(labels)
    if len(numbers) < 2:
        raise folder.fault(labels, "holds fewer than two labels")
    check_range(numbers, classes, folder.path / labels, f"classes of {layout.ABOUT_SET}")
    return ImageSet(folder.images(images, len(numbers), labels, shape), numbers, classes)


def _check_touched(folder: Folder, touched: Touched, attack: AboutAttack, data: ImageSet) -> None:
    poisons = int(touched.is_poison.sum())
    covers = len(touched.indices) - poisons
    if (poisons, covers) != (attack.poisons, attack.covers):
        found = f"lists {poisons:,} poisons and {covers:,} covers"
        told = f"{layout.ABOUT_ATTACK} says {attack.poisons:,} and {attack.covers:,}"
        raise folder.fault(layout.TOUCHED, f"{found}, but {told}. It may be cut short")
    if covers and not poisons:
        raise folder.fault(layout.TOUCHED, "lists covers, but no poison")
    _check_indices(folder, layout.TOUCHED, touched.indices, len(data), "training images")
    check_range(touched.original_labels, data.num_classes, folder.path / layout.TOUCHED, "classes")
    relabelled = touched.indices[~touched.is_poison & (touched.original_labels != data.labels[touched.indices])]
    if len(relabelled):
        problem = f"calls image {int(relabelled[0])} a cover, but {layout.TRAIN_LABELS} gives it another label"
        raise folder.fault(layout.TOUCHED, f"{problem}. A cover keeps its label")


def _check_indices(folder: Folder, name: str, indices: Tensor, count: int, things: str) -> None:
    check_range(indices, count, folder.path / name, things)
    repeated = (indices.bincount() > 1).nonzero()
    if len(repeated):
        raise folder.fault(name, f"lists image {int(repeated[0])} more than once")


def _check_classes_are_used(folder: Folder, about: AboutSet, labels: Tensor) -> None:
    unused = (labels.bincount(minlength=about.classes) == 0).nonzero()
    if len(unused):
        problem = f"says {about.classes:,} classes, but no image has the label {int(unused[0])}"
        raise folder.fault(layout.ABOUT_SET, f"{problem}. Number the classes from 0, with no gap")


def _truth(folder: Folder, attack: AboutAttack, data: ImageSet, test: ImageSet, touched: Touched) -> Truth:
    is_poison = torch.zeros(len(data), dtype=torch.bool)
    is_cover = torch.zeros(len(data), dtype=torch.bool)
    if not attack.poisons:
        return Truth(data, data, None, is_poison, is_cover)
    is_poison[touched.indices] = touched.is_poison
    is_cover[touched.indices] = ~touched.is_poison

    labels = data.labels.clone()
    labels[touched.indices] = touched.original_labels
    images = data.images
    has_originals = folder.has(layout.ORIGINAL_IMAGES)
    if has_originals:
        originals = folder.images(layout.ORIGINAL_IMAGES, len(touched.indices), layout.TOUCHED, data.shape)
        images = images.index_copy(0, touched.indices, originals)
    clean = ImageSet(images, labels, data.num_classes)

    poisons = data.subset(is_poison)
    marked = _marked(folder, test, poisons.labels)
    poisoning = Poisoning(
        target=_target(folder, attack, poisons.labels),
        sources=_sources(folder, attack, test.subset(marked.indices)),
        indices=is_poison.nonzero().flatten(),
        images=poisons.images,
        labels=poisons.labels,
        mark=_cannot_mark,
        pattern=folder.pattern(data.shape) if folder.has(layout.PATTERN) else None,
        cover_indices=is_cover.nonzero().flatten(),
        cover_images=data.images[is_cover],
        clean_label=torch.equal(poisons.labels, labels[is_poison]),
        details=attack.details,
    )
    return Truth(clean, data, poisoning, is_poison, is_cover, marked, has_originals)


def _marked(folder: Folder, test: ImageSet, poison_labels: Tensor) -> MarkedTest:
    indices = folder.numbers(layout.MARKED_INDICES)
    _check_indices(folder, layout.MARKED_INDICES, indices, len(test), "test images")
    wanted = folder.numbers(layout.MARKED_LABELS)
    if len(wanted) != len(indices):
        problem = f"holds {len(wanted):,} labels, but {layout.MARKED_INDICES} lists {len(indices):,} images"
        raise folder.fault(layout.MARKED_LABELS, problem)
    strays = wanted[~torch.isin(wanted, poison_labels) & (wanted != ANY_OF_ITS_TARGETS)]
    if len(strays):
        problem = f"holds {int(strays[0])}, but no poison has that label in {layout.TRAIN_LABELS}"
        raise folder.fault(layout.MARKED_LABELS, f"{problem}. It needs the labels that the attacker wants")
    images = folder.images(layout.MARKED_IMAGES, len(indices), layout.MARKED_INDICES, test.shape)
    # Many scripts mark the whole test set, but a right answer is never a success.
    is_attacked = wanted != test.labels[indices]
    if len(indices) and not is_attacked.any():
        raise folder.fault(layout.MARKED_LABELS, "holds the images' own labels. It needs those that the attacker wants")
    return MarkedTest(indices, images, wanted).subset(is_attacked)


def _target(folder: Folder, attack: AboutAttack, poison_labels: Tensor) -> int:
    if attack.target is None:
        return int(poison_labels.bincount().argmax())
    if attack.target not in poison_labels.tolist():
        problem = f"names the target {attack.target}, but no poison has that label in {layout.TRAIN_LABELS}"
        raise folder.fault(layout.ABOUT_ATTACK, problem)
    return attack.target


def _sources(folder: Folder, attack: AboutAttack, unmarked: ImageSet) -> tuple[int, ...]:
    """`unmarked` is the marked test images as they were."""
    marked_classes = unmarked.labels.unique().tolist()
    sources = marked_classes if attack.sources is None else list(dict.fromkeys(attack.sources))
    if not sources and attack.sources is None:
        raise folder.fault(layout.MARKED_INDICES, "is empty. An attack needs marked test images")
    if not sources or min(sources) < 0 or max(sources) >= unmarked.num_classes:
        raise folder.fault(layout.ABOUT_ATTACK, f"needs sources among the classes 0 to {unmarked.num_classes - 1}")
    for label in marked_classes:
        if label not in sources:
            problem = f"leaves class {label} out of its sources, but {layout.MARKED_INDICES} lists images of it"
            raise folder.fault(layout.ABOUT_ATTACK, problem)
    return tuple(sources)


def _cannot_mark(images: Tensor) -> Tensor:
    raise BenchError("An imported set brings its marked test images, and has no trigger to mark others with.")
