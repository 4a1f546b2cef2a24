"""RE's verdict on one cell, and the pairs that lead it. It trains one model, where `bench run` needs three.

python measurements/re_leaders.py OVERRIDES
"""

import sys

import numpy as np
from common import save

from bench.grid.cells import expand
from bench.protocol import metrics, steps
from bench.protocol.cell_inputs import CellInputs

SHOWN = 10


def main() -> None:
    (cell,) = expand([*sys.argv[1:], "defense=re", "defense.search=fast"]).cells
    inputs = CellInputs.of(cell)
    with inputs.models.compute.active():
        truth = steps.poison(inputs)
        findings = steps.prepare_defense(inputs, truth).findings()

    rates = metrics.rates(metrics.removal_counts(truth, findings.remove))
    norms = 1 / np.array(findings.details["reciprocals"], dtype=float)
    sources, targets = np.unravel_index(np.argsort(norms, axis=None)[:SHOWN], norms.shape)
    leaders = [{"pair": [int(s), int(t)], "norm": norms[s, t]} for s, t in zip(sources, targets, strict=True)]
    figures = {
        "hardware_of_the_cell": inputs.models.compute.describe(),
        "detection": metrics.detection(findings.backdoors, truth.targets, inputs.aid_names),
        "tpr": rates["tpr"],
        "fpr": rates["fpr"],
        "leaders": leaders,
        "literal_leaders": findings.details["literal_leaders"],
    }
    save("re_leaders", figures)


if __name__ == "__main__":
    main()
