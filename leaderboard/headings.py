"""A board's setup in words."""

from collections.abc import Sequence

from bench.records.schema import Record

DATA_SETS = {
    "cifar10": "CIFAR-10",
    "cifar10_jpeg": "A JPEG copy of CIFAR-10",
    "cifar100": "CIFAR-100",
    "fashion_mnist": "Fashion-MNIST",
    "gtsrb": "GTSRB",
    "gtsrb_subset": "A subset of GTSRB",
    "mnist": "MNIST",
    "mnist5k": "5,000 MNIST digits",
}
MODELS = {
    "densenet": "a DenseNet",
    "lenet5": "LeNet-5",
    "mobilenet_v2": "MobileNetV2",
    "nc_cnn": "Neural Cleanse's network",
    "nc_cnn_winograd": "Neural Cleanse's network",
    "resnet10_slim": "a slim ResNet-10",
    "resnet18_compact": "a compact ResNet-18",
    "resnet18_wide": "a wide ResNet-18",
    "resnet34": "a ResNet-34",
    "small": "a small network",
    "tiny": "a tiny network",
    "vgg9": "VGG-9",
}
PRESETS = {
    "board": "trained until it fits",
    "cpu": "trained for a few epochs",
    "paper": "trained as in the paper",
    "paper_short": "trained for less time than in the paper",
    "quick": "trained in seconds",
}


def heading_of(record: Record, changes: Sequence[str]) -> str:
    """`changes` are the setup's changed settings, each as NAME=VALUE."""
    data = DATA_SETS.get(record.dataset, record.dataset)
    model = MODELS.get(record.model, f"the model {record.model}")
    training = PRESETS.get(record.preset, f"under the preset {record.preset}")
    parts = [f"{data} with {model}", training]
    for change in changes:
        noise = record.changes.get("label_noise")
        if change.startswith("label_noise=") and isinstance(noise, float):
            parts.append(f"{100 * noise:g}% of the labels wrong")
        else:
            parts.append(change)
    return ", ".join(parts)
