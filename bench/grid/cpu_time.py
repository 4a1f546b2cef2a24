"""Warns that the paper's protocol, which is made for a GPU, is about to run on a CPU, and for how long."""

import time
from collections.abc import Collection, Sequence

import torch

from bench.core.device import Compute
from bench.core.specs import Cell
from bench.grid.trainings import PlannedTraining, remaining_trainings
from bench.models.model_cache import TrainingSpec
from bench.models.train_loop import Training, initial_network
from bench.protocol.cell_inputs import CellInputs
from bench.util.files import digest
from bench.util.progress import hidden, warn
from bench.util.wording import counted, in_words

TIMED_STEPS = 3


def needs_a_gpu(cell: Cell) -> bool:
    return cell.preset == "paper"


def warn_of_cpu_time(cells: Sequence[Cell], compute: Compute, workers: int) -> None:
    heavy_cells = [cell for cell in cells if needs_a_gpu(cell)]
    if compute.device.type != "cpu" or not heavy_cells:
        return
    try:
        with hidden():
            forecast = _forecast(heavy_cells, compute, workers)
    except Exception:
        # The cell at fault reports this itself when it runs, and the others go on.
        forecast = "A cell can't be planned, so the time is unknown."
    warn(f"preset=paper is made for a GPU, and is about to run on a CPU. {forecast} preset=cpu is made for a CPU.")


def _forecast(cells: Sequence[Cell], compute: Compute, workers: int) -> str:
    remaining = remaining_trainings(cells)
    timer = _Timer(compute)
    parts = []
    if remaining.certain:
        seconds = timer.seconds(remaining.certain.values(), workers)
        parts.append(f"{counted(len(remaining.certain), 'training')} will take about {in_words(seconds)}")
    if remaining.possible:
        seconds = timer.seconds(remaining.possible, workers)
        parts.append(f"{counted(len(remaining.possible), 'retraining')} may take about {in_words(seconds)}")
    if not parts:
        return "No training remains, but the defenses may take long."
    return f"By a few timed steps, {', and '.join(parts)}. The defenses' own time comes on top."


class _Timer:
    """Times each kind of training step once."""

    def __init__(self, compute: Compute) -> None:
        self._compute = compute
        self._seconds_per_image: dict[str, float] = {}

    def seconds(self, trainings: Collection[PlannedTraining], workers: int) -> float:
        """With the trainings shared among the workers, one at a time each."""
        durations = [self._seconds_of(training) for training in trainings]
        return max(sum(durations) / workers, *durations)

    def _seconds_of(self, training: PlannedTraining) -> float:
        # Augmentation costs little beside the network, so the victim and the defender's model count as one kind.
        kind = digest(training.cell.data_digest, training.model.model_dump(), training.recipe.batch_size)
        if kind not in self._seconds_per_image:
            self._seconds_per_image[kind] = self._time_one_image(training)
        return self._seconds_per_image[kind] * training.image_count * training.recipe.epochs

    def _time_one_image(self, planned: PlannedTraining) -> float:
        data = CellInputs.of(planned.cell).dataset.train
        batch = data.subset(torch.arange(min(planned.recipe.batch_size, len(data))))
        spec = TrainingSpec(batch, planned.model, planned.recipe, seed=0)
        with self._compute.active():
            network = initial_network(spec.build_network, batch, spec.seed)
            training = Training(network, batch, spec.recipe, spec.seed, self._compute)
            # An epoch of one batch is one step. The first is slower, since it allocates.
            training.epoch(0)
            started = time.perf_counter()
            for _ in range(TIMED_STEPS):
                training.epoch(0)
            return (time.perf_counter() - started) / (TIMED_STEPS * len(batch))
