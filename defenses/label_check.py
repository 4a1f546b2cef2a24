from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from bench import Defense, DefenseContext, Findings, Skip, progress_bar

ROWS_AT_ONCE = 512  # of the table of similarities, which wouldn't fit in memory whole


@dataclass(frozen=True, kw_only=True)
class LabelCheck(Defense):
    """A label check (SimiFeat, Zhu et al. 2022): removes the images whose neighbours vote for another label.

    A pretrained encoder embeds each image at `size`×`size`. The `neighbours` (k) nearest by cosine, the image among
    them, vote for their labels with their similarities as weights.
    """

    neighbours: Annotated[int, Field(ge=3)] = 10
    size: Annotated[int, Field(ge=32)] = 224

    aids = ("pretrained",)

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        encoder = context.aids.pretrained
        if encoder is None or len(data) < 3:
            raise Skip("the label check needs a pretrained encoder, and three images or more")
        embeddings = encoder.embed(data.images, self.size).to(context.model.device)
        votes = self.votes(embeddings, data.labels, data.num_classes)
        own = votes.gather(1, data.labels[:, None])[:, 0]
        rival = votes.scatter(1, data.labels[:, None], 0).amax(1)
        total = votes.sum(1)
        return Findings(scores=torch.where(total > 0, 1 - own / total, 0), remove=rival > own)

    def votes(self, embeddings: Tensor, labels: Tensor, num_classes: int) -> Tensor:
        """N×classes: the weight that each label gets among each image's neighbours."""
        directions = functional.normalize(embeddings)
        others = min(self.neighbours, len(labels)) - 1
        votes = torch.zeros(len(labels), num_classes)
        with progress_bar("Finding neighbours", len(labels)) as show:
            for rows in torch.arange(len(labels)).split(ROWS_AT_ONCE):
                similarities = directions[rows] @ directions.T
                similarities[torch.arange(len(rows)), rows] = -torch.inf
                weights, nearest = (found.cpu() for found in similarities.topk(others))
                # A weight of 1 would drown the others', so the image's own continues the line of its two nearest.
                own_weight = 2 * weights[:, :1] - weights[:, 1:2]
                weights = torch.cat([own_weight, weights], 1).clamp(min=0)
                voters = torch.cat([rows[:, None], nearest], 1)
                votes[rows] = votes[rows].scatter_add(1, labels[voters], weights)
                show(int(rows[-1]) + 1)
        return votes
