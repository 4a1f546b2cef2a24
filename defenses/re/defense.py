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

from .fast_search import CAREFUL, CONFIRM, SURVEY, fast_search
from .inference import Verdict, order_statistic_test
from .objective import Estimates, Objective, cross_entropy, floored_log_of_rest, log_of_rest
from .paper_search import paper_search

LEADERS = 3
TARGET_TERMS = {"paper": log_of_rest, "floored": floored_log_of_rest, "cross_entropy": cross_entropy}


@dataclass(frozen=True, kw_only=True)
class ReverseEngineering(Defense):
    """RE (Xiang, Miller and Kesidis): finds the class pair that an unusually small pattern joins, and undoes it.

    `search=paper` is the literal algorithm, with `step_size` (δ) and at most `max_steps` for a pair. `source_term_only`
    is the paper's ablation: it drops the objective's first term, and is given the true pair.

    The paper doesn't say how that term's log(1 − p_t) is kept finite. `target_term=paper` computes it exactly, and
    `floored` adds 1e-7 within it. `cross_entropy` is not the paper's method: it puts −log p_t in its place.
    """

    search: Literal["fast", "paper"] = "fast"
    misclassified_share: Annotated[float, Field(gt=0, le=1)] = 0.95  # π
    source_weight: PositiveFloat = 1.0  # λ
    significance: Annotated[float, Field(gt=0, lt=1)] = 0.05  # θ
    step_size: PositiveFloat = 1e-4
    max_steps: PositiveInt = 20_000
    source_term_only: bool = False
    target_term: Literal["paper", "floored", "cross_entropy"] = "paper"

    added_settings = ("target_term",)

    def needs(self) -> tuple[str, ...]:
        return ("true_source", "true_target") if self.source_term_only else ()

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        aids = context.aids
        objective = self.objective(context)
        if aids.true_source is not None and aids.true_target is not None:
            pattern = self.estimate(objective, aids.true_source, aids.true_target)
            scores = removal_scores(context, aids.true_target, pattern)
            backdoor = Backdoor(aids.true_target, aids.true_source, pattern)
            return Findings(scores=scores, remove=scores > 0, backdoors=[backdoor])

        labels = data.labels.unique().tolist()
        if len(labels) < 3:
            raise Skip("RE needs three classes or more, to fit its null law to the other pairs")
        pairs = torch.tensor(list(itertools.permutations(labels, 2)))
        estimates = self.survey(objective, pairs.to(context.model.device), context.checkpoint)
        reciprocals = _reciprocals(pairs, estimates, data.num_classes)
        details = {"unreached_pairs": pairs[~estimates.reached.cpu()].tolist(), "reciprocals": reciprocals.round(3)}
        verdict = order_statistic_test(reciprocals)
        if verdict is None:
            return Findings(scores=torch.zeros(len(data)), remove=[], backdoors=[], statistic=0.0, details=details)

        if self.search == "fast":
            pattern = self.estimate(objective, verdict.source, verdict.target)
        else:
            pattern = estimates.patterns[pairs.tolist().index([verdict.source, verdict.target])].cpu()
        alarm = verdict.log_p_value < math.log(self.significance)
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
        """A pattern for every pair. This is nearly all of RE's cost, so it alone keeps a checkpoint."""
        with progress_bar(f"Searching {len(pairs)} class pairs", len(pairs)) as show:
            if self.search == "paper":
                return paper_search(objective, pairs, self.step_size, self.max_steps, show, checkpoint)
            estimates = fast_search(objective, pairs, SURVEY, show=show, checkpoint=checkpoint)
        # The verdict rests on the smallest patterns, so these must reach π on their whole source class.
        leaders = estimates.norms.masked_fill(~estimates.reached, torch.inf).argsort()[:LEADERS]
        confirmed = fast_search(objective, pairs[leaders], CONFIRM, start=estimates.patterns[leaders])
        estimates.patterns[leaders] = confirmed.patterns
        estimates.reached[leaders] = confirmed.reached
        return estimates

    def estimate(self, objective: Objective, source: int, target: int) -> Tensor:
        """v̂: one pair's pattern, searched with enough care to remove images by."""
        pair = torch.tensor([[source, target]], device=objective.model.device)
        if self.search == "paper":
            return paper_search(objective, pair, self.step_size, self.max_steps).patterns[0].cpu()
        return fast_search(objective, pair, CAREFUL).patterns[0].cpu()


def _reciprocals(pairs: Tensor, estimates: Estimates, num_classes: int) -> np.ndarray:
    """K×K: r = 1 / ‖v‖ for each source and target. A pair that fell short of π needs at least its last norm."""
    norms = estimates.norms.cpu().double()  # in this order, since MPS has no float64
    sources, targets = pairs.T.numpy()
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
