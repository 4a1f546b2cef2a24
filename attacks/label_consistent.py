from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from bench import AttackContext, Poisoning, embed, progress_bar, to_bytes, to_unit

from ._clean_label import CleanLabelAttack, loss_gradient
from ._tile import corner_tiles


@dataclass(frozen=True, kw_only=True)
class LabelConsistent(CleanLabelAttack):
    """Label-Consistent (Turner et al. 2019): tiles in the corners of target images that were made hard to learn.

    Projected gradient ascent takes `steps` steps of `step_size`, and moves no pixel by more than `radius`. The tiles
    then add or subtract `amplitude`. All three sizes are in 8-bit levels. Test images get the tiles alone.
    """

    amplitude: Annotated[int, Field(ge=1, le=255)] = 255
    radius: NonNegativeFloat = 8.0
    step_size: PositiveFloat = 1.5
    steps: PositiveInt = 20  # BackdoorBench takes 100. Six reach the radius

    def plant(self, context: AttackContext) -> Poisoning:
        shape = context.data.shape
        pattern = self.amplitude / 255 * corner_tiles(*shape[1:]).expand(shape)

        def add_tiles(images: Tensor) -> Tensor:
            return embed(images, pattern)

        def harden_and_add_tiles(images: Tensor) -> Tensor:
            # The change alone is kept, so that what is stored holds no pixel of the data.
            change = context.remember(lambda: self._hardened(context, images).short() - images)
            return add_tiles((images + change).byte())

        return self.poison_target(context, harden_and_add_tiles, add_tiles, pattern)

    def _hardened(self, context: AttackContext, images: Tensor) -> Tensor:
        """Uint8 images near these, on which a surrogate model of the clean set has a high loss."""
        target, _ = self.classes(context.data.num_classes)
        surrogate = context.train(context.data)
        pixels = to_unit(images)
        lowest = (pixels - self.radius / 255).clamp(min=0)
        highest = (pixels + self.radius / 255).clamp(max=1)
        with progress_bar("Making the poisons hard to learn", self.steps) as show:
            for steps_done in range(self.steps):
                show(steps_done)
                uphill = loss_gradient(surrogate, pixels, target).sign()
                pixels = (pixels + self.step_size / 255 * uphill).clamp(lowest, highest)
        return to_bytes(pixels)
