"""What Winograd's algorithm saves in training the Neural Cleanse network, on one thread in float32.

    python measurements/winograd_training.py GTSRB

The two networks take turns, an epoch each, so that a shared machine slows both alike.
"""

import statistics
import sys
import tempfile
import time

import torch
from common import require_idle_machine, save

from bench.grid.cells import expand
from bench.models.train_loop import Training, initial_network
from bench.protocol.cell_inputs import CellInputs

MODELS = ("nc_cnn", "nc_cnn_winograd")
IMAGES = 1280
EPOCHS = 7


def main() -> None:
    require_idle_machine()
    overrides = ["preset=paper", "device=cpu", "precision=float32", "dataset=gtsrb_subset", f"model={','.join(MODELS)}"]
    with tempfile.TemporaryDirectory() as workdir:
        cells = expand([*overrides, f"dataset.path={sys.argv[1]}", f"workdir={workdir}"]).cells
        trainings = {cell.model.name: training_of(CellInputs.of(cell)) for cell in cells}

    seconds: dict[str, list[float]] = {model: [] for model in MODELS}
    for epoch in range(EPOCHS):
        for model, training in trainings.items():
            with training.compute.active():
                started = time.perf_counter()
                training.epoch(epoch)
                seconds[model].append(time.perf_counter() - started)

    rows = [{"model": model, "seconds": statistics.median(seconds[model])} for model in MODELS]
    save("winograd_training", {"images": IMAGES, "epochs": EPOCHS, "rows": rows})


def training_of(inputs: CellInputs) -> Training:
    chosen = torch.randperm(len(inputs.clean), generator=torch.Generator().manual_seed(0))[:IMAGES]
    spec = inputs.victim(inputs.clean.subset(chosen))
    network = initial_network(spec.build_network, spec.data, spec.seed)
    return Training(network, spec.data, spec.recipe, spec.seed, inputs.models.compute)


if __name__ == "__main__":
    main()
