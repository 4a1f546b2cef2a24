"""Measures a group's signs, with a judge that has forgotten the group and every suspect so far."""

import dataclasses

import torch
from torch import Tensor

from bench import DefenseContext

from . import signs, transplant, verdict
from .content import Content
from .examined import DOUBTFUL, Examined
from .groups import Group
from .judge import Judge, log_odds
from .signs import Judged, Signs
from .views import Viewer, rows_of

COARSE_AXES = 40


class Examiner:
    """`is_kept` marks the images that haven't been set aside."""

    def __init__(self, context: DefenseContext, content: Content, transplants: bool) -> None:
        self.labels = context.data.labels
        self.is_kept = torch.ones(len(self.labels), dtype=torch.bool)
        self.viewer = Viewer(context.data.images, content)
        self._context = context
        self._content = content
        self._transplants = transplants
        self._judge = Judge.of(content.rows, self.labels, context.data.num_classes, content.nuisance)
        ordinary = torch.arange(len(self.labels))[: signs.others_wanted(signs.MOST_MEMBERS)]
        self._usual_likeness = signs.usual_likeness(self._studied(self._judge, ordinary))

    def set_aside(self, suspects: Tensor) -> None:
        self.is_kept[suspects] = False
        self._judge = self._judge_without(suspects)

    def doubts(self, among: Tensor) -> list[Tensor]:
        """Of each image's label, by the judge and by a coarser one."""
        judges = self._judge, self._judge.coarse(COARSE_AXES)
        return [-log_odds(self._studied(judge, among).logits, self.labels[among]) for judge in judges]

    def examine(self, label: int | None, among: Tensor, views: list[Tensor], group: Group) -> Examined:
        members = among[group.is_member]
        # Those near the cut go too, or a few missed poisons would teach the judge their trigger.
        judge = self._judge_without(among[group.scores > min(group.cut, DOUBTFUL)])
        logits = judge.logits(self._content.rows[among])
        places = group.is_core.nonzero().flatten()[: signs.MOST_MEMBERS]
        core = Judged(logits[places], self.labels[among[places]])
        *drawn, shown = rows_of(views, places)

        outside = self.is_kept.index_fill(0, members, False)[: len(self.viewer.sample[0])].nonzero().flatten()
        compared = outside[: signs.others_wanted(len(members))]
        others = self._studied(judge, compared)
        look_alikes = compared[signs.nearest(core, others)]
        *drawn_alike, shown_alike = rows_of(self.viewer.sample, look_alikes)

        measured = Signs(
            images=len(members),
            share=len(members) / len(among),
            sharpness=group.sharpness,
            gap=signs.gap(drawn, drawn_alike),
            mislabelled=signs.mislabelled(core),
            likeness=signs.stretched(signs.likeness(core, others), self._usual_likeness),
            explained=judge.explained(self._content.rows[among[places]], core.labels),
            spread=signs.spread(core, others),
            distinctness=signs.distinctness(shown, shown_alike),
        )
        may_transfer = self._transplants and verdict.is_worth_transplanting(measured)
        if may_transfer and label is not None and self._is_rare_outside(drawn, members):
            hosts = compared[transplant.choose_hosts(others.logits, others.labels, label)]
            rate = self._transfer_rate(judge, hosts, label, members, look_alikes)
            measured = dataclasses.replace(measured, transfer_rate=rate)
        seems = logits.argmax(1)
        return Examined(label, among, group, measured, look_alikes, seems, seems != self.labels[among])

    def _judge_without(self, indices: Tensor) -> Judge:
        return self._judge.without(self._content.rows[indices], self.labels[indices])

    def _studied(self, judge: Judge, indices: Tensor) -> Judged:
        labels = self.labels[indices]
        return Judged(judge.logits(self._content.rows[indices], studied_as=labels), labels)

    def _is_rare_outside(self, drawn: list[Tensor], members: Tensor) -> bool:
        """Suspects count too, or a backdoor's covers would pass for a second one."""
        is_outside = ~torch.isin(torch.arange(len(self.viewer.sample[0])), members)
        share = signs.share_with_mark(drawn, rows_of(self.viewer.sample[:-1], is_outside))
        return share * len(self.labels) <= verdict.MOST_CARRIERS * len(members)

    def _transfer_rate(self, judge: Judge, hosts: Tensor, label: int, members: Tensor, look_alikes: Tensor) -> float:
        if not len(hosts):
            return 0.0
        data = self._context.data
        added = transplant.grafts(data.images[members], data.images[look_alikes], len(hosts))

        def judge_images(marked: Tensor) -> Tensor:
            return judge.logits(self._content.describe(marked))

        return transplant.transfer_rate(self._context.model, judge_images, data.subset(hosts), label, added)
