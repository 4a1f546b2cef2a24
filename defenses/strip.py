from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from bench import Defense, DefenseContext, Findings, Histogram, Skip, progress_bar, to_unit

SHOWN = 2000  # training images in the picture of evidence


@dataclass(frozen=True, kw_only=True)
class Strip(Defense):
    """STRIP (Gao et al. 2019): removes the images whose prediction stays sure under overlays of clean images.

    Each image gets `overlays` (N) clean ones added in turn, times `weight`. The bound on the mean entropy is the one
    that rejects the share `rejected_share` (FRR) of the clean images: by a normal law that is fitted to their
    entropies, or by their own quantile, as `bound` says. `centred` takes each channel's mean off the overlays, as
    adding two normalised images does.
    """

    overlays: PositiveInt = 100
    weight: PositiveFloat = 1.0
    rejected_share: Annotated[float, Field(ge=0, le=1)] = 0.01
    bound: Literal["normal", "quantile"] = "normal"
    centred: bool = False

    aids = ("clean_images",)
    added_settings = ("bound", "centred")
    check_settings: ClassVar = {"overlays": 3}

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        clean = context.aids.clean_images
        if clean is None or len(clean) < 2:
            raise Skip("STRIP needs two clean images or more, and the test split is too small to give them")
        both = self._mean_entropies(context, torch.cat([clean.images, data.images]), self._overlay_pool(clean.images))
        clean_entropies, entropies = both.split([len(clean), len(data)])
        bound = self._entropy_bound(clean_entropies)
        groups = {"clean images": clean_entropies.tolist(), "training images": entropies[:SHOWN].tolist()}
        return Findings(
            scores=-entropies,
            remove=entropies < bound,
            evidence={"entropy": Histogram(label=f"mean entropy under overlays (bound {bound:.3f})", groups=groups)},
            details={"bound": bound},
        )

    def _overlay_pool(self, clean_images: Tensor) -> Tensor:
        pool = to_unit(clean_images)
        if self.centred:
            pool = pool - pool.mean((0, 2, 3), keepdim=True)
        return self.weight * pool

    @torch.no_grad()
    def _mean_entropies(self, context: DefenseContext, images: Tensor, pool: Tensor) -> Tensor:
        state = context.checkpoint.load() or {"done": 0, "entropies": torch.zeros(len(images), dtype=torch.float64)}
        model = context.model
        batch_size = model.batch_size(images)
        pool = pool.to(model.device)
        with progress_bar(f"Overlaying {len(images):,} images", len(images)) as show:
            for start in range(state["done"], len(images), batch_size):
                batch = to_unit(images[start : start + batch_size].to(model.device))
                state["done"] = start + len(batch)
                draws = torch.randint(len(pool), (self.overlays, len(batch)), generator=context.rng).to(model.device)
                # The sum isn't clipped: that would saturate bright areas, and could erase a trigger.
                logits = torch.stack([model(batch + pool[drawn]) for drawn in draws])
                for chances in logits.cpu().double().softmax(2):
                    state["entropies"][start : state["done"]] += torch.special.entr(chances).sum(1) / self.overlays
                context.checkpoint.save(state)
                show(state["done"])
        return state["entropies"]

    def _entropy_bound(self, clean_entropies: Tensor) -> float:
        # A normal law has no finite point for a share of 0 or 1.
        if self.bound == "quantile" or self.rejected_share in (0, 1):
            return float(clean_entropies.quantile(self.rejected_share))
        deviations = torch.special.ndtri(torch.tensor(self.rejected_share, dtype=torch.float64))
        return float(clean_entropies.mean() + deviations * clean_entropies.std(correction=0))
