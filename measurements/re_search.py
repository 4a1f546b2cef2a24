"""RE's fast search against the literal one, on the same model: `quick`, with pattern C.

The fast time is all of the defense's, with its literal search of the leading pairs. The literal search of all 90 pairs
would take hours, so it gets a random few, is cut short on each, and its time is scaled to all. That understates it.
"""

import itertools
import random
import tempfile
import time

import torch
from common import require_idle_machine, save

from bench import Aids, DefenseContext
from bench.grid.cells import expand
from bench.protocol import steps
from bench.protocol.cell_inputs import CellInputs
from defenses.re import ReverseEngineering

SEED = 10
LITERAL_PAIRS = 5
MOST_STEPS = 600


def compare(context: DefenseContext) -> dict[str, object]:
    started = time.perf_counter()
    findings = ReverseEngineering().inspect(context)
    fast_seconds = time.perf_counter() - started

    pairs = list(itertools.permutations(range(context.data.num_classes), 2))
    sample = random.Random(SEED).sample(pairs, LITERAL_PAIRS)
    literal = ReverseEngineering(search="paper", max_steps=MOST_STEPS)
    started = time.perf_counter()
    estimates = literal.survey(literal.objective(context), torch.tensor(sample, device=context.model.device))
    sample_seconds = time.perf_counter() - started
    return {
        "least_speed_up": sample_seconds * len(pairs) / len(sample) / fast_seconds,
        "fast_seconds": fast_seconds,
        "literal_leaders": findings.details["literal_leaders"],
        "sample": sample,
        "sample_seconds": sample_seconds,
        "sample_reached": estimates.reached.tolist(),
    }


def main() -> None:
    require_idle_machine()
    with tempfile.TemporaryDirectory() as workdir:
        (cell,) = expand(["attack=pattern_c", f"seed={SEED}", f"workdir={workdir}"]).cells
        inputs = CellInputs.of(cell)
        with inputs.models.compute.active():
            data = steps.poison(inputs).data
            model = inputs.models.train(inputs.defender(data)).classifier
            figures = compare(DefenseContext(data, model, Aids(), torch.Generator().manual_seed(SEED), None))
    save("re_search", figures)


if __name__ == "__main__":
    main()
