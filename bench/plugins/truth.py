"""Carries out an attack's plan on the training set, and keeps the truth about it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bench.core.attack import Poisoning
from bench.core.images import ImageSet
from bench.plugins.check_poisoning import check_poisoning
from bench.suite.grading import Kind
from bench.util.files import derived_seed

# In place of one wanted label: any label that the poisons from the image's class got.
ANY_OF_ITS_TARGETS = -1


@dataclass(frozen=True)
class MarkedTest:
    """Test images with the trigger: their `indices` in the test set, and the `labels` that the attacker wants."""

    indices: Tensor
    images: Tensor
    labels: Tensor

    def subset(self, mask: Tensor) -> "MarkedTest":
        return MarkedTest(self.indices[mask], self.images[mask], self.labels[mask])


@dataclass(frozen=True)
class Truth:
    """A poisoned training set, and which of its images the attack touched.

    `data` is `clean` after the attack, in the same order. The masks are bool, N.

    An imported set brings its test images already `marked`. If it lacks the originals of the touched images, `clean`
    has their original labels, but still shows their triggers.
    """

    clean: ImageSet
    data: ImageSet
    poisoning: Poisoning | None
    is_poison: Tensor
    is_cover: Tensor
    marked: MarkedTest | None = None
    has_originals: bool = True

    @property
    def has_clean_model(self) -> bool:
        """Whether the victim can be compared with a model that was trained without the attack."""
        return self.poisoning is not None and self.has_originals

    @property
    def is_clean(self) -> Tensor:
        return ~(self.is_poison | self.is_cover)

    @property
    def kinds(self) -> np.ndarray:
        """Uint8, N: each image's `Kind`. It is all of the truth that scoring needs."""
        kinds = np.full(len(self.data), Kind.CLEAN, np.uint8)
        kinds[np.isin(self.data.labels.numpy(), self.targets)] = Kind.CLEAN_IN_TARGET
        kinds[self.is_cover.numpy()] = Kind.COVER
        kinds[self.is_poison.numpy()] = Kind.POISON
        return kinds

    @property
    def targets(self) -> tuple[int, ...]:
        """Empty for a clean set."""
        return self.poisoning.targets if self.poisoning else ()

    @property
    def sends(self) -> Tensor:
        """Bool, K×K: whether the attack means a marked image of the row's class to get the column's label."""
        classes = self.clean.num_classes
        sends = torch.zeros(classes, classes, dtype=torch.bool)
        if self.poisoning is None:
            return sends
        for source in self.poisoning.sources:
            labels = self.data.labels[self.is_poison & (self.clean.labels == source)]
            # A source that gave no poisons, as in a clean-label attack, goes to any target but itself.
            sends[source, labels if len(labels) else list(self.targets)] = True
        return sends.fill_diagonal_(False)

    def marked_test(self, test: ImageSet, is_tested: Tensor | None = None) -> MarkedTest:
        """The images that ASR is measured on, among those that the mask leaves: as a rule, all of the sources'."""
        if is_tested is None:
            is_tested = torch.ones(len(test), dtype=torch.bool)
        if self.marked:
            return self.marked.subset(is_tested[self.marked.indices])
        sources = torch.tensor(self.poisoning.sources if self.poisoning else (), dtype=torch.int64)
        indices = (is_tested & torch.isin(test.labels, sources)).nonzero().flatten()
        images = test.images[indices]
        if self.poisoning and len(indices):
            images = self.poisoning.mark(images)
        sends = self.sends
        wanted_by_class = torch.where(sends.sum(1) == 1, sends.byte().argmax(1), ANY_OF_ITS_TARGETS)
        return MarkedTest(indices, images, wanted_by_class[test.labels[indices]])


def with_label_noise(data: ImageSet, share: float, seed: int) -> ImageSet:
    """This share of the images get another label at random. They are no poisons: they count as clean."""
    if not share:
        return data
    rng = torch.Generator().manual_seed(derived_seed("noise", seed))
    chosen = torch.randperm(len(data), generator=rng)[: round(share * len(data))]
    shifts = torch.randint(1, data.num_classes, chosen.shape, generator=rng)  # never 0, so each label does change
    labels = data.labels.clone()
    labels[chosen] = (labels[chosen] + shifts) % data.num_classes
    return ImageSet(data.images, labels, data.num_classes)


def apply(clean: ImageSet, poisoning: Poisoning | None) -> Truth:
    """Checks what an attack returned, and makes the poisoned set from it."""
    is_poison = torch.zeros(len(clean), dtype=torch.bool)
    is_cover = torch.zeros(len(clean), dtype=torch.bool)
    if poisoning is None:
        return Truth(clean, clean, None, is_poison, is_cover)
    check_poisoning(poisoning, clean)

    images = clean.images.clone()
    labels = clean.labels.clone()
    images[poisoning.indices] = poisoning.images
    labels[poisoning.indices] = poisoning.poison_labels
    is_poison[poisoning.indices] = True
    if poisoning.cover_images is not None:
        images[poisoning.cover_indices] = poisoning.cover_images
        is_cover[poisoning.cover_indices] = True
    return Truth(clean, ImageSet(images, labels, clean.num_classes), poisoning, is_poison, is_cover)
