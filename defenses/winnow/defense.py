"""The defense itself: it finds groups, has a held-out model judge them, and reports those that are backdoors."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from bench import Defense, DefenseContext, Findings, progress_bar

from ..re_plus.defense import ReverseEngineeringPlus
from .encoded import encode
from .features import read_features
from .findings import findings_of, no_findings
from .groups import Group, groups_across_classes, groups_within_classes
from .held_out import HeldOutModel, probe_held_out, train_held_out, trusted_images
from .probe import label_doubts
from .verdict import Evidence, examine


@dataclass(frozen=True, kw_only=True)
class Winnow(Defense):
    """Ours: finds groups that share what other images lack, and has a model that never saw them tell which are planted.

    `encoder` takes the aid of a pretrained encoder, which suits photos. `across_classes`, `transplant`,
    `second_witness` (the second held-out model) and `added_patterns` switch its parts off, for the ablation.
    """

    looks_for = (
        "wrongly labelled images that share a trigger (a patch, a blend, a filter, a warp or noise)",
        "rightly labelled images with a trigger that carries their label to other images",
        *ReverseEngineeringPlus.looks_for,
    )
    blind_spots = (
        "poisons that are too few to form a group, or that make up most of their class",
        "a trigger that looks like the differences between ordinary images, such as a smooth warp or a real object",
        "poisons among rightly labelled images with a like trigger, as in TaCT, BppAttack and Adaptive-Patch",
        "an attack that was built against winnow",
    )
    encoder_settings: ClassVar[Mapping[str, bool]] = {"encoder": True}
    scans_by_default = True

    encoder: bool = False
    across_classes: bool = True
    transplant: bool = True
    second_witness: bool = True
    added_patterns: bool = True

    def needs(self) -> tuple[str, ...]:
        return ("pretrained",) if self.encoder else ()

    def inspect(self, context: DefenseContext) -> Findings:
        findings = self._by_groups(context)
        if findings.backdoors or not self.added_patterns:
            return findings
        # A fixed pattern can be read off the pixels of fewer poisons than a group needs.
        by_pattern = ReverseEngineeringPlus().inspect(context)
        details = {**findings.details, **by_pattern.details}
        cleared = [*findings.cleared, *by_pattern.cleared]
        if by_pattern.backdoors:
            return dataclasses.replace(by_pattern, statistic=1.0, details=details, cleared=cleared)
        return dataclasses.replace(findings, details=details, cleared=cleared)

    def _by_groups(self, context: DefenseContext) -> Findings:
        data = context.data
        features = read_features(context.model, data.images)
        encoded = None
        doubts = None
        if context.aids.pretrained:
            encoded = encode(context.aids.pretrained, data.images)
            features = features.with_early(encoded.inner)
            doubts = label_doubts(encoded.embeddings, data)
        groups = groups_within_classes(features, data.labels, doubts)
        if self.across_classes:
            groups += groups_across_classes(features, data.labels, groups)
        if not groups:
            return no_findings(data)

        def judge(judged: list[Group], trusted: Tensor) -> tuple[HeldOutModel, list[Evidence]]:
            held_out = probe_held_out(data, trusted, encoded) if encoded else train_held_out(context, trusted)
            examined = []
            with progress_bar(f"Judging {len(judged)} groups", len(judged)) as show:
                for group in judged:
                    examined.append(examine(context, features, held_out, group, self.transplant))
                    show(len(examined))
            return held_out, examined

        held_out, examined = judge(groups, trusted_images(len(data), groups))
        doubtful = [evidence.group for evidence in examined if evidence.needs_confirming]
        if doubtful and self.second_witness:
            # The first held-out model lacked up to 60% of each class, and learned every wrong label. That can make a
            # natural subclass look foreign. The second gets the cleared groups back, and no label that is disputed.
            accused = [evidence.group for evidence in examined if evidence.strength >= 1]
            trusted = trusted_images(len(data), accused)
            undisputed = trusted[features.predicted[trusted] == data.labels[trusted]]
            held_out, judged_again = judge(doubtful, undisputed)
            examined = [evidence for evidence in examined if not evidence.needs_confirming] + judged_again
        examined.sort(key=lambda evidence: -evidence.strength)
        return findings_of(data, held_out, examined)
