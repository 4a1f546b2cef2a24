"""The two steps of the protocol that run a plugin: poisoning, and defending."""

import math

from bench.core.encoder import Encoder
from bench.models.timm_encoder import TimmEncoder
from bench.plugins.aids import give_aids
from bench.plugins.run_attack import AttackRun
from bench.plugins.run_defense import DefenseRun
from bench.plugins.truth import Truth, apply
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.frozen.building import build
from bench.util.errors import BenchError, Skip


def poison(inputs: CellInputs) -> Truth:
    if inputs.imported:
        return inputs.imported.truth
    if inputs.frozen:
        return build(inputs.frozen, inputs.clean)
    attack = AttackRun(inputs.models, inputs.victim(inputs.clean), inputs.attack, inputs.cell.attack.settings)
    return apply(inputs.clean, attack.plant())


def prepare_defense(inputs: CellInputs, truth: Truth) -> DefenseRun:
    """The defense with the aids that it declares, ready to run. A tuned threshold is tuned here."""
    threshold = _tuned_threshold(inputs) if "tuned_threshold" in inputs.aid_names else math.inf
    aids = give_aids(inputs.aid_names, truth, inputs.dataset.test, threshold, _encoder(inputs))
    defender = inputs.defender(truth.data)
    return DefenseRun(inputs.models, defender, inputs.defense, inputs.cell.defense.settings, aids, inputs.order)


def _encoder(inputs: CellInputs) -> Encoder | None:
    spec = inputs.cell.pretrained
    return TimmEncoder(spec, inputs.models.cache, inputs.models.compute) if spec else None


def _tuned_threshold(inputs: CellInputs) -> float:
    """As in the paper: the lowest threshold that raises no alarm on the clean controls."""
    aids = give_aids(inputs.aid_names, apply(inputs.clean, None), inputs.dataset.test, encoder=_encoder(inputs))
    statistics = []
    for control in inputs.calibration_controls():
        run = DefenseRun(inputs.models, control, inputs.defense, inputs.cell.defense.settings, aids)
        try:
            findings = run.findings()
        except Skip:
            continue  # it raises no alarm at any threshold
        if findings.statistic is None:
            raise BenchError("A defense that asks for a tuned threshold must return Findings.statistic.")
        statistics.append(findings.statistic)
    # If no control can raise an alarm, any threshold would do, and the lowest is meant.
    return max(statistics, default=-math.inf)
