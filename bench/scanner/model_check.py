"""Checks that a user's model gets its images, and has its classes, as it was trained. Else a verdict means nothing."""

import contextlib
import functools
from collections.abc import Callable, Sequence

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional

from bench.core.classifier import Classifier
from bench.core.images import ImageSet, to_unit
from bench.scanner.own_model import Normalise, OwnModel
from bench.scanner.sufficiency import Accuracy
from bench.util.errors import BenchError

# Fed in a wrong way, a model can't get so many more of its own training images right: a share, and at least a number.
CLEAR_GAIN = 0.03
FEWEST_GAINED = 10
MOSTLY = 0.6  # of the images that another order of the classes moves, it must put this share right
USUAL_NORMALISATIONS = (
    ((0.0,), (1.0,)),
    ((0.5,), (0.5,)),
    ((0.0,), (1 / 255,)),
    ((0.485, 0.456, 0.406), (0.229, 0.224, 0.225)),  # ImageNet's
)
USUAL_SIDES = (32, 64, 128, 224)
BATCH = 100


def checked_accuracy(own: OwnModel, model: Classifier, sample: ImageSet, classes: Sequence[str]) -> Accuracy:
    """On `sample`, some of the images that it was trained on."""
    predicted = model.predict(sample.images)
    accuracy = accuracy_of(predicted, sample.labels)
    _check_class_order(predicted, sample.labels, classes)
    better = accuracy.model + 100 * max(CLEAR_GAIN, FEWEST_GAINED / len(sample))
    if better <= 100:
        tried = _other_accuracies(own, model, sample)
        flags = max(tried, key=lambda flags: tried[flags].model)
        if tried[flags].model >= better and not tried[flags].is_poor:
            raise BenchError(
                f"Your model gets {accuracy.model:.0f}% of these images right, and {tried[flags].model:.0f}% with "
                f"{flags}. Give the normalisation and the size that it was trained with."
            )
    if accuracy.is_poor:
        raise BenchError(
            f"Your model's accuracy on this set is {accuracy}. Give the --model-mean, --model-std and --size "
            "that it was trained with, and check that it was trained on these classes."
        )
    return accuracy


def accuracy_of(predicted: Tensor, labels: Tensor) -> Accuracy:
    right = int((predicted == labels).sum())
    commonest = int(labels.bincount().max())
    return Accuracy(100 * right / len(labels), 100 * commonest / len(labels))


def _other_accuracies(own: OwnModel, model: Classifier, sample: ImageSet) -> dict[str, Accuracy]:
    """For each usual way to feed a model, under the flags that ask for it."""

    def accuracy_after(change: Callable[[Tensor], Tensor]) -> Accuracy:
        predicted = [model.predict(change(to_unit(batch))) for batch in sample.images.split(BATCH)]
        return accuracy_of(torch.cat(predicted), sample.labels)

    tried = {}
    given = Normalise(own.mean, own.std)
    channels, height, width = sample.shape
    pixels = to_unit(sample.images[:BATCH])
    of_this_set = tuple(pixels.mean((0, 2, 3)).tolist()), tuple(pixels.std((0, 2, 3)).tolist())
    for mean, std in (of_this_set, *USUAL_NORMALISATIONS):
        if len(mean) <= max(channels, len(own.mean), len(own.std)):
            flags = f"--model-mean {_typed(mean)} --model-std {_typed(std)}"
            tried[flags] = accuracy_after(functools.partial(_renormalised, given, Normalise(mean, std)))
    for side in USUAL_SIDES:
        if side <= 2 * min(height, width):  # a far larger one would take long
            resize = functools.partial(functional.interpolate, size=side, mode="bilinear", antialias=True)
            with contextlib.suppress(RuntimeError, AssertionError, ValueError):  # a network may take only one size
                tried[f"--size {side}"] = accuracy_after(resize)
    return tried


def _renormalised(given: Normalise, wanted: Normalise, pixels: Tensor) -> Tensor:
    """What a model that starts with `given` must get, for its network to see the pixels as `wanted` makes them."""
    return wanted(pixels) * given.std + given.mean


def _typed(numbers: Sequence[float]) -> str:
    return ",".join(f"{number:.3g}" for number in numbers)


def _check_class_order(predicted: Tensor, labels: Tensor, classes: Sequence[str]) -> None:
    """Raises if some classes, numbered otherwise, would be mostly right."""
    # Only the numbers that occur, since there may be many more classes than images here.
    numbers, (rows, columns) = torch.stack([labels, predicted]).unique(return_inverse=True)
    confusion = torch.zeros(len(numbers), len(numbers)).index_put_((rows, columns), torch.ones(1), accumulate=True)
    _, best_columns = linear_sum_assignment(confusion, maximize=True)
    renumbered = torch.from_numpy(best_columns)[rows]
    is_moved = renumbered != rows
    is_put_right = is_moved & (renumbered == columns)
    if is_put_right.sum() >= max(FEWEST_GAINED, MOSTLY * int(is_moved.sum())):
        label = int(labels[is_put_right].mode().values)
        output = int(predicted[is_put_right & (labels == label)][0])
        raise BenchError(
            f"Your model numbers its classes in another order: {classes[label]!r} is its output {output}, "
            f"and class {label} here. Rename the classes so that they sort as it has them."
        )
