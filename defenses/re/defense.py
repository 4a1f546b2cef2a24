import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from scipy import stats
from torch import Tensor

from bench import (
    Backdoor,
    Checkpoint,
    Classifier,
    Defense,
    DefenseContext,
    Findings,
    Histogram,
    Skip,
    progress_bar,
    to_unit,
)

from .fast_search import CAREFUL, SURVEY, fast_search
from .inference import Verdict, order_statistic_test
from .objective import Estimates, Objective, cross_entropy, floored_log_of_rest, log_of_rest
from .paper_search import paper_search

LEADERS = 3
# About how far these searches' norms are from the literal one's, as factors. Closer pairs may be in the wrong order.
SURVEY_ERROR = 1.25
CAREFUL_ERROR = 1.1
# The literal search needs hundreds of steps for a backdoor's pair, and may need all of max_steps for a false alarm's.
LEADER_STEPS = 2_000
TARGET_TERMS = {"paper": log_of_rest, "floored": floored_log_of_rest, "cross_entropy": cross_entropy}


@dataclass(frozen=True, kw_only=True)
class ReverseEngineering(Defense):
    """RE (Xiang, Miller and Kesidis): finds the class pair that an unusually small pattern joins, and undoes it.

    `search=paper` is the literal algorithm, with `step_size` (δ) and at most `max_steps` for a pair. `search=fast` uses
    it only on the pairs that lead to an alarm. `source_term_only` is the paper's ablation: it drops the objective's
    first term, and is given the true pair.

    The paper doesn't say how that term's log(1 − p_t) is kept finite. `target_term=floored` adds 1e-7 within it, and
    `paper` computes it exactly. `cross_entropy` is not the paper's method: it puts −log p_t in its place.
    """

    search: Literal["fast", "paper"] = "fast"
    misclassified_share: Annotated[float, Field(gt=0, le=1)] = 0.95  # π
    source_weight: PositiveFloat = 1.0  # λ
    significance: Annotated[float, Field(gt=0, lt=1)] = 0.05  # θ
    step_size: PositiveFloat = 1e-4
    max_steps: PositiveInt = 20_000
    source_term_only: bool = False
    target_term: Literal["paper", "floored", "cross_entropy"] = "floored"

    added_settings = ("target_term",)

    def needs(self) -> tuple[str, ...]:
        return ("true_source", "true_target") if self.source_term_only else ()

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        aids = context.aids
        objective = self.objective(context)
        if aids.true_source is not None and aids.true_target is not None:
            pair = torch.tensor([[aids.true_source, aids.true_target]], device=context.model.device)
            pattern = paper_search(objective, pair, self.step_size, self.max_steps).patterns[0].cpu()
            scores = removal_scores(context, aids.true_target, pattern)
            backdoor = Backdoor(aids.true_target, aids.true_source, pattern)
            return Findings(scores=scores, remove=scores > 0, backdoors=[backdoor])

        labels = data.labels.unique().tolist()
        if len(labels) < 3:
            raise Skip("RE needs three classes or more, to fit its null law to the other pairs")
        pairs = torch.tensor(list(itertools.permutations(labels, 2)), device=context.model.device)
        estimates = self.survey(objective, pairs, context.checkpoint)
        searched_again = self.search_leaders(objective, pairs, estimates) if self.search == "fast" else []
        reciprocals = _reciprocals(pairs, estimates, data.num_classes)
        details = {
            "unreached_pairs": pairs[~estimates.reached].tolist(),
            "literal_leaders": searched_again,
            "reciprocals": reciprocals.round(3),
        }
        verdict = order_statistic_test(reciprocals)
        if verdict is None:
            return Findings(scores=torch.zeros(len(data)), remove=[], backdoors=[], statistic=0.0, details=details)

        pattern = estimates.patterns[_row_of(verdict, pairs)].cpu()
        alarm = self._is_alarm(verdict)
        scores = removal_scores(context, verdict.target, pattern)
        return Findings(
            scores=scores,
            remove=(scores > 0) & alarm,
            backdoors=[Backdoor(verdict.target, verdict.source, pattern)] if alarm else [],
            statistic=-verdict.log_p_value / math.log(10),
            log10_p_value=verdict.log_p_value / math.log(10),
            evidence={"r": _histogram(reciprocals, verdict)},
            details=details,
        )

    def objective(self, context: DefenseContext) -> Objective:
        return Objective(
            context.data,
            context.model,
            context.rng,
            self.misclassified_share,
            self.source_weight,
            None if self.source_term_only else TARGET_TERMS[self.target_term],
        )

    def survey(self, objective: Objective, pairs: Tensor, checkpoint: Checkpoint | None = None) -> Estimates:
        """A pattern for every pair. It alone keeps a checkpoint."""
        with progress_bar(f"Searching {len(pairs)} class pairs", len(pairs)) as show:
            if self.search == "paper":
                return paper_search(objective, pairs, self.step_size, self.max_steps, show, checkpoint)
            return fast_search(objective, pairs, SURVEY, show, checkpoint)

    def search_leaders(self, objective: Objective, pairs: Tensor, estimates: Estimates) -> list[list[int]]:
        """Improves the estimates on which the verdict rests. Returns the pairs that the literal search brought to π.

        That search goes on until the alarm ends, or until it has had the alarm's pair and those close to it. With no
        alarm it is spared: nothing is removed then, and a pair with no backdoor takes it thousands of steps.
        """
        leaders = estimates.leaders(SURVEY_ERROR)
        if not self._alarm(objective, pairs, estimates):
            leaders = leaders[:LEADERS]  # a clean set has dozens that close
        if len(leaders):
            with progress_bar("Searching the leading pairs with care", len(leaders)) as show:
                estimates.update(leaders, fast_search(objective, pairs[leaders], CAREFUL, show))

        reached: dict[int, bool] = {}
        while verdict := self._alarm(objective, pairs, estimates):
            close = estimates.leaders(CAREFUL_ERROR)[:LEADERS].tolist()
            due = [row for row in [_row_of(verdict, pairs), *close] if row not in reached]
            if not due:
                break
            rows = torch.tensor(due[:1], device=pairs.device)
            with progress_bar("Searching a leading pair literally"):
                literal = paper_search(objective, pairs[rows], self.step_size, min(self.max_steps, LEADER_STEPS))
            estimates.update(rows, literal)
            reached[due[0]] = bool(literal.reached)
        return [pairs[row].tolist() for row in reached if reached[row]]

    def _alarm(self, objective: Objective, pairs: Tensor, estimates: Estimates) -> Verdict | None:
        """The verdict on these estimates, if it is an alarm."""
        verdict = order_statistic_test(_reciprocals(pairs, estimates, objective.data.num_classes))
        return verdict if verdict and self._is_alarm(verdict) else None

    def _is_alarm(self, verdict: Verdict) -> bool:
        return verdict.log_p_value < math.log(self.significance)


def _row_of(verdict: Verdict, pairs: Tensor) -> int:
    return pairs.tolist().index([verdict.source, verdict.target])


def _reciprocals(pairs: Tensor, estimates: Estimates, num_classes: int) -> np.ndarray:
    """K×K: r = 1 / ‖v‖ for each source and target. A pair that fell short of π needs at least its last norm."""
    norms = estimates.norms.cpu().double()  # in this order, since MPS has no float64
    sources, targets = pairs.T.cpu().numpy()
    reciprocals = np.full((num_classes, num_classes), np.nan)
    # A pair with no pattern at all has no r.
    reciprocals[sources, targets] = torch.where(norms > 0, 1 / norms, torch.nan).numpy()
    return reciprocals


def removal_scores(context: DefenseContext, target: int, pattern: Tensor) -> Tensor:
    """The paper's Eq. 12 as a margin: positive for the target's images that leave it once the pattern is subtracted."""
    members = context.data.indices_of(target)
    scores = torch.full((len(context.data),), -torch.inf)
    scores[members] = torch.cat(
        [_margins(context.model, context.data.images[batch], target, pattern) for batch in members.split(1024)]
    )
    return scores


def _margins(model: Classifier, images: Tensor, target: int, pattern: Tensor) -> Tensor:
    logits = model.logits((to_unit(images) - pattern).clamp(0, 1))
    return logits.index_fill(1, torch.tensor(target), -torch.inf).amax(1) - logits[:, target]


def _histogram(reciprocals: np.ndarray, verdict: Verdict) -> Histogram:
    groups = {
        "other targets": np.delete(reciprocals, verdict.target, axis=1),
        f"target {verdict.target}": reciprocals[:, verdict.target],
    }
    at = np.linspace(np.nanmin(reciprocals), np.nanmax(reciprocals), 300)
    return Histogram(
        label="r = 1 / ‖v‖, for each class pair",
        groups={name: values[~np.isnan(values)].tolist() for name, values in groups.items()},
        density_label="Gamma null law",
        density=list(zip(at.tolist(), stats.gamma.pdf(at, verdict.shape, scale=verdict.scale).tolist(), strict=True)),
    )
