"""Our training loop against a plain DataLoader with torchvision's transforms: the same network, recipe and images.

    python measurements/training_loop.py lenet5=MNIST resnet18_compact=CIFAR-10
    python measurements/training_loop.py resnet18=CIFAR-10 resnet18_wide=CIFAR-10 --device cuda --time-limit 540

Each argument is a model of CASES and its data's path. The plain loop has torch's usual settings, and so no mixed
precision. A row also lists the operations in which our loop spends most of its time.
"""

import copy
import functools
import sys
import time
from collections.abc import Callable

import torch
from common import require_idle_machine
from PIL import Image
from resumable import Row, measure, parser_for
from torch import nn
from torch.utils.data import DataLoader, Dataset
from torchvision import transforms

from bench import Classifier, ImageSet
from bench.core.device import Compute, cudnn_tuning
from bench.core.specs import Recipe
from bench.grid.cells import expand
from bench.models.train_loop import Training, initial_network, learning_rate
from bench.protocol.cell_inputs import CellInputs

# Each model's data set and recipe, and the images and epochs to which its training is cut.
CASES = {
    "lenet5": ("mnist", "paper_mnist", 60_000, 3),
    "resnet18_compact": ("cifar10", "paper_cifar10", 10_000, 2),
    "resnet18_wide": ("cifar10", "paper_cifar10", 50_000, 2),
    "resnet18": ("cifar10", "resnet18", 50_000, 5),
}
GPU_LOADERS = 4  # the DataLoader's processes. On a CPU they would take cores that our loop doesn't have
PROFILED_STEPS = 10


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


def plain_loop(
    network: nn.Module, data: ImageSet, recipe: Recipe, device: torch.device, loaders: int
) -> Callable[[int], float]:
    """A function that runs one epoch, and returns its last loss."""
    torch.manual_seed(0)
    network.to(device).train()
    options = {"lr": recipe.learning_rate, "weight_decay": recipe.weight_decay}
    if recipe.optimizer == "sgd":
        optimizer = torch.optim.SGD(network.parameters(), momentum=recipe.momentum, **options)
    else:
        optimizer = torch.optim.Adam(network.parameters(), **options)
    processes = {"num_workers": loaders, "multiprocessing_context": "fork"} if loaders else {}
    loader = DataLoader(Pictures(data, recipe), recipe.batch_size, shuffle=True, **processes)

    @cudnn_tuning(True)
    def epoch(number: int) -> float:
        for step, (images, labels) in enumerate(loader):
            optimizer.param_groups[0]["lr"] = learning_rate(recipe, number + (step + 0.5) / len(loader))
            optimizer.zero_grad()
            loss = nn.functional.cross_entropy(network(images.to(device)), labels.to(device))
            loss.backward()
            optimizer.step()
        return loss.item()

    return epoch


def our_loop(network: nn.Module, data: ImageSet, recipe: Recipe, compute: Compute) -> Callable[[int], float]:
    training = Training(network, data, recipe, 0, compute)

    def epoch(number: int) -> float:
        with compute.active():
            return training.epoch(number)[0].item()

    return epoch


def profile(epoch: Callable[[int], float], on_cuda: bool) -> Row:
    """The milliseconds of the costliest operations. If a card is busy for little of the time, the host holds it up."""
    epoch(0)  # the first allocates, and tunes the kernels
    with torch.profiler.profile(acc_events=True) as profiler:
        started = time.perf_counter()
        epoch(0)
        milliseconds = 1000 * (time.perf_counter() - started)
    clock = "self_device_time_total" if on_cuda else "self_cpu_time_total"
    operations = [event for event in profiler.key_averages() if event.key.startswith("aten::")]
    times = {event.key: getattr(event, clock) / 1000 for event in operations}
    costliest = sorted(times, key=times.__getitem__, reverse=True)[:10]
    return {"all": milliseconds, "busy": sum(times.values()), **{name: times[name] for name in costliest}}


def compare(model: str, path: str, images: int, device: str, loaders: int | None) -> Row:
    """Both loops' seconds and accuracy, from the same first weights. Reading a loss waits for the device."""
    dataset, train, _, epochs = CASES[model]
    overrides = f"device={device} dataset={dataset} model={model} train={train} train.epochs={epochs}".split()
    (cell,) = expand([*overrides, f"dataset.path={path}"]).cells
    inputs = CellInputs.of(cell)
    data = inputs.clean.subset(torch.arange(images))
    test = inputs.dataset.test.subset(torch.arange(min(images, len(inputs.dataset.test))))
    compute = inputs.models.compute
    on_cuda = compute.device.type == "cuda"
    if loaders is None:
        loaders = GPU_LOADERS if on_cuda else 0
    torch.set_num_threads(compute.threads)
    untrained = initial_network(inputs.victim(data).build_network, data, 0)

    row: Row = {"model": model, "images": images, "epochs": epochs, "loaders": loaders}
    loops = {
        "plain": functools.partial(plain_loop, device=compute.device, loaders=loaders),
        "ours": functools.partial(our_loop, compute=compute),
    }
    for name, loop in loops.items():
        network = copy.deepcopy(untrained)
        times = [time.perf_counter()]
        epoch = loop(network, data, cell.train)
        for number in range(epochs):
            epoch(number)
            times.append(time.perf_counter())
        is_right = Classifier(network, compute).predict(test.images) == test.labels
        accuracy = 100 * float(is_right.float().mean())
        row[name] = {"seconds": times[-1] - times[0], "last_epoch_seconds": times[-1] - times[-2], "acc": accuracy}
    few_steps = data.subset(torch.arange(min(images, PROFILED_STEPS * cell.train.batch_size)))
    return row | {"profile": profile(our_loop(untrained, few_steps, cell.train, compute), on_cuda)}


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="+", metavar="MODEL=PATH")
    parser.add_argument("--loaders", type=int, help=f"default: {GPU_LOADERS} beside a CUDA card, and else 0")
    parser.add_argument("--trial", type=int, metavar="IMAGES", help="train on so few, and on a busy machine too")
    arguments = parser.parse_args()
    steps = {}
    for case in arguments.cases:
        model, _, path = case.partition("=")
        if model not in CASES or not path:
            parser.error(f"write MODEL=PATH, with one of: {', '.join(CASES)}")
        images = arguments.trial or CASES[model][2]
        step = functools.partial(compare, model, path, images, arguments.device, arguments.loaders)
        steps[f"{model} on {images} images"] = step
    if not arguments.trial:
        require_idle_machine()
    return measure("training_loop", steps, arguments)


if __name__ == "__main__":
    sys.exit(main())
