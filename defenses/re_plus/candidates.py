"""Examines one class for a group of images that share a pattern which fools the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from bench import DefenseContext, embed

from . import leads
from .margins import margins_and_gradients, margins_and_resembled, smooth, subtracting
from .pattern import Filter, estimate_pattern, matched_filter
from .pixels import PixelModel
from .scoring import poison_log_odds
from .trial import LEAST_TRANSFER, Trial, try_pattern

LEAD_IMAGES = 6000  # leads are sought among this many images of a class
SHORT_TRIAL = 48  # images that each lead's pattern is tried on
FULL_TRIAL = 400  # and that the best one's is
ROUNDS = 2
SUSPECT_LOG_ODDS = math.log(1 / 9)  # a poison that stays costs as much as nine clean images that go


@dataclass(frozen=True)
class Group:
    """Images of one class that may be poisons.

    `indices` are into the training set, and `resembled` has the other class that each looks most like.
    """

    indices: Tensor
    resembled: Tensor


@dataclass(frozen=True)
class Candidate:
    """A class in which some images share a pattern that fools the model.

    `members` are the indices of all its images. `log_odds` (of being a poison) and `resembled` have a row for each.
    """

    target: int
    members: Tensor
    resembled: Tensor
    log_odds: Tensor
    pattern: Tensor
    trial: Trial

    @property
    def is_suspect(self) -> Tensor:
        return self.log_odds > SUSPECT_LOG_ODDS

    @property
    def suspects(self) -> Tensor:
        return self.members[self.is_suspect]

    @property
    def likely_poisons(self) -> Group:
        """The suspects that are more likely poisons than not."""
        is_likely = self.log_odds > 0
        return Group(self.members[is_likely], self.resembled[is_likely])


@dataclass(frozen=True)
class Examiner:
    """The steps from a class to its candidate: leads, their patterns, and a score for each image.

    `contrast` builds the second view of the pixels, which most clean sets never need. None leaves that view out.
    """

    context: DefenseContext
    pixels: PixelModel
    contrast: Callable[[], PixelModel] | None
    use_smoothing: bool
    use_gradients: bool

    def examine(self, target: int) -> Candidate | None:
        data = self.context.data
        members = data.indices_of(target)
        if len(members) < 2 * leads.FEWEST:
            return None
        first_margins, groups = self._find_leads(target, members[:LEAD_IMAGES])
        best = self._best_lead(target, groups)
        if best is None:
            return None
        # Most classes end above, so the rest of a large one goes through the model only now.
        other_margins, _ = margins_and_resembled(self.context.model, data.images[members[LEAD_IMAGES:]], target)
        group, pattern = best
        return self._refine(target, members, torch.cat([first_margins, other_margins]), group, pattern)

    def _find_leads(self, target: int, members: Tensor) -> tuple[Tensor, list[Group]]:
        """These images' margins, and the leads among them."""
        model = self.context.model
        images = self.context.data.images[members]
        margins = torch.empty(0)
        found: list[Tensor] = []
        if self.use_gradients:
            margins, gradients = margins_and_gradients(model, images[: leads.gradient_count(images)], target)
            found = leads.by_gradients(gradients)
        other_margins, _ = margins_and_resembled(model, images[len(margins) :], target)
        margins = torch.cat([margins, other_margins])

        # Smoothing wears a faint pattern off, so that a poison looks like its source class again.
        smoothed_margins, resembled = margins_and_resembled(model, images, target, smooth)
        if self.use_smoothing:
            found.insert(0, leads.by_smoothing(margins, smoothed_margins))
        return margins, [Group(members[lead], resembled[lead]) for lead in found]

    def _best_lead(self, target: int, groups: list[Group]) -> tuple[Group, Tensor] | None:
        """The lead that does most with the smallest pattern, as a backdoor does in RE, and that pattern."""
        best = None
        best_merit = 0.0
        for group in groups:
            pattern = estimate_pattern(self.pixels, group.indices, group.resembled)
            trial = try_pattern(self.context, target, pattern, group.resembled, SHORT_TRIAL)
            if trial.fooled_share <= LEAST_TRANSFER:
                continue
            merit = trial.fooled_share**2 / float(pattern.norm())
            if merit > best_merit:
                best = group, pattern
                best_merit = merit
        return best

    def _refine(self, target: int, members: Tensor, margins: Tensor, group: Group, pattern: Tensor) -> Candidate | None:
        """In turns: scores the class's images by the pattern, and estimates the pattern from those that score high."""
        images = self.context.data.images[members]
        for round_number in range(ROUNDS):
            if round_number > 0:  # the lead brought its own pattern
                pattern = estimate_pattern(self.pixels, group.indices, group.resembled)
            trial = try_pattern(self.context, target, pattern, group.resembled, FULL_TRIAL)
            if trial.fooled_share <= LEAST_TRANSFER:
                return None

            filters = self._filters(group, pattern)
            # Poisons of our own making show what the real ones look like.
            made_evidence, _ = self._evidence(target, pattern, filters, embed(trial.images, pattern), trial.margins)
            member_evidence, resembled = self._evidence(target, pattern, filters, images, margins)
            log_odds = poison_log_odds(made_evidence, member_evidence)
            candidate = Candidate(target, members, resembled, log_odds, pattern, trial)

            group = candidate.likely_poisons
            # A pattern that picks hardly any image, or nearly all, sets no group apart.
            if not leads.FEWEST <= len(group.indices) <= len(members) - leads.FEWEST:
                return None
        return candidate

    def _filters(self, group: Group, pattern: Tensor) -> list[Filter]:
        """The pattern's matched filter in each view of the pixels."""
        filters = [matched_filter(self.pixels, group.indices, pattern)]
        if self.contrast:
            contrast = self.contrast()
            pattern_in_contrast = estimate_pattern(contrast, group.indices, group.resembled)
            filters.append(matched_filter(contrast, group.indices, pattern_in_contrast))
        return filters

    def _evidence(
        self, target: int, pattern: Tensor, filters: list[Filter], images: Tensor, margins: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A row of evidence for each image, high for a poison, and the class that it resembles without the pattern."""
        margins_without, resembled = margins_and_resembled(self.context.model, images, target, subtracting(pattern))
        amounts = [matched.amounts(images) for matched in filters]
        margin_lost = margins - margins_without
        return torch.stack([*amounts, margin_lost, -margins_without], 1), resembled
