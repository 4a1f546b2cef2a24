"""Our training loop against a plain DataLoader with torchvision's transforms: the same network, recipe and images.

    python measurements/training_loop.py MNIST CIFAR-10

LeNet-5 has the paper's MNIST recipe and the compact ResNet-18 its CIFAR-10 recipe, which augments, both cut short.
"""

import copy
import functools
import sys
import tempfile
import time
from typing import Any

import torch
from common import require_idle_machine, save
from PIL import Image
from torch import nn
from torch.utils.data import DataLoader, Dataset
from torchvision import transforms

from bench import Classifier, ImageSet
from bench.core.device import Compute
from bench.core.specs import Recipe
from bench.grid.cells import expand
from bench.models.factory import build_network
from bench.models.train_loop import Training, initial_network
from bench.protocol.cell_inputs import CellInputs

# The model, the data set, and the images and epochs of a training.
CASES = (("lenet5", "mnist", 60_000, 3), ("resnet18_compact", "cifar10", 10_000, 2))


class Pictures(Dataset):
    """As torchvision's own data sets do it: an array, a PIL image, and then the transforms."""

    def __init__(self, data: ImageSet, recipe: Recipe) -> None:
        self.pixels = data.images.permute(0, 2, 3, 1).squeeze(3).contiguous().numpy()  # N×H×W×3, or N×H×W for grey
        self.labels = data.labels.tolist()
        steps = []
        if recipe.crop_padding:
            steps.append(transforms.RandomCrop(data.shape[1:], recipe.crop_padding))
        if recipe.flip:
            steps.append(transforms.RandomHorizontalFlip())
        if recipe.rotation:
            steps.append(transforms.RandomRotation(recipe.rotation))
        self.transform = transforms.Compose([*steps, transforms.ToTensor()])

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return self.transform(Image.fromarray(self.pixels[index])), self.labels[index]


def plain_loop(network: nn.Module, data: ImageSet, recipe: Recipe) -> None:
    torch.manual_seed(0)
    network.train()
    if recipe.optimizer == "sgd":
        optimizer = torch.optim.SGD(network.parameters(), recipe.learning_rate, recipe.momentum)
    else:
        optimizer = torch.optim.Adam(network.parameters(), recipe.learning_rate)
    loader = DataLoader(Pictures(data, recipe), recipe.batch_size, shuffle=True)
    for _ in range(recipe.epochs):
        for images, labels in loader:
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(images), labels).backward()
            optimizer.step()


def our_loop(network: nn.Module, data: ImageSet, recipe: Recipe, compute: Compute) -> None:
    training = Training(network, data, recipe, 0, compute)
    for epoch in range(recipe.epochs):
        training.epoch(epoch)


def compare(inputs: CellInputs, images: int) -> dict[str, Any]:
    """Both loops' seconds and accuracy, from the same first weights."""
    cell = inputs.cell
    compute = inputs.models.compute
    test = inputs.dataset.test
    data = inputs.clean.subset(torch.arange(images))
    untrained = initial_network(lambda: build_network(cell.model, data.num_classes, data.shape), data, 0)

    row: dict[str, Any] = {"model": cell.model.name, "images": images, "epochs": cell.train.epochs}
    loops = {"plain": plain_loop, "ours": functools.partial(our_loop, compute=compute)}
    for name, loop in loops.items():
        network = copy.deepcopy(untrained)
        started = time.perf_counter()
        loop(network, data, cell.train)
        seconds = time.perf_counter() - started
        is_right = Classifier(network, compute).predict(test.images) == test.labels
        row[name] = {"seconds": seconds, "acc": 100 * float(is_right.float().mean())}
    return row


def main() -> None:
    require_idle_machine()
    rows = []
    with tempfile.TemporaryDirectory() as workdir:
        for (model, dataset, images, epochs), path in zip(CASES, sys.argv[1:], strict=True):
            overrides = f"preset=paper device=cpu dataset={dataset} model={model} train.epochs={epochs}".split()
            (cell,) = expand([*overrides, f"dataset.path={path}", f"workdir={workdir}"]).cells
            inputs = CellInputs.of(cell)
            with inputs.models.compute.active():
                rows.append(compare(inputs, images))
    save("training_loop", {"rows": rows})


if __name__ == "__main__":
    main()
