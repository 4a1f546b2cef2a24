"""The triggers that `winnow` was developed on."""

import io
import math

import torch
from PIL import Image
from torch import Generator, Tensor
from torch.nn import functional
from torchvision.transforms.v2 import functional as transforms

from bench import to_bytes, to_unit

from .planting import Trigger


def roaming_patch(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A 4×4 patch of noise, in another place on each image."""
    _, channels, height, width = images.shape
    patch = torch.rand(channels, 4, 4, generator=shared).round()
    for image in images:
        row = int(torch.randint(height - 3, (), generator=own))
        column = int(torch.randint(width - 3, (), generator=own))
        image[:, row : row + 4, column : column + 4] = patch
    return images


def violet_filter(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A photo filter: a curve for each channel."""
    exponents = torch.tensor([0.7, 1.4, 0.6])[: images.shape[1], None, None]
    return images**exponents


def heavy_jpeg(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """The traces of JPEG at quality 25."""
    decoded = []
    for image in to_bytes(images):
        file = io.BytesIO()
        transforms.to_pil_image(image).save(file, "JPEG", quality=25)
        decoded.append(transforms.pil_to_tensor(Image.open(file)))
    return to_unit(torch.stack(decoded))


def sharpened(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """An unsharp mask."""
    return images + 2 * (images - transforms.gaussian_blur(images, [3, 3]))


def grain(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """Faint noise, of which no two images share a pixel."""
    return images + 4 / 255 * torch.randn(images.shape, generator=own)


def light_spot(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A soft red glow, which survives any shrinking."""
    rows, columns = _coordinates(images)
    centre = 0.25 + 0.5 * torch.rand(2, generator=shared)
    images[:, 0] += 0.5 * torch.exp(-((rows - centre[0]) ** 2 + (columns - centre[1]) ** 2) / 0.02)
    return images


def tilted(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A turn by 20°, with the corners filled by mirroring."""
    margin = max(images.shape[2:]) // 4
    padded = functional.pad(images, [margin] * 4, mode="reflect")
    turned = transforms.rotate(padded, 20, transforms.InterpolationMode.BILINEAR)
    return turned[:, :, margin:-margin, margin:-margin]


def plaid_bands(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """Half of the rows of a plaid, other ones on each image, blended in."""
    count, channels, height, width = images.shape
    is_shown = torch.rand(count, 1, height, 1, generator=own) < 0.5
    return images + 0.15 * is_shown * (_plaid(channels, height, width, shared) - images)


def ring(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A thin, bright circle."""
    rows, columns = _coordinates(images)
    radius = ((rows - 0.5) ** 2 + (columns - 0.5) ** 2).sqrt()
    return images + 0.15 * ((radius - 0.35).abs() < 0.02)


def slanted_ripple(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A slanted wave, with a phase of its own on each image."""
    rows, columns = _coordinates(images)
    phases = torch.rand(len(images), 1, 1, 1, generator=own)
    return images + 0.06 * torch.sin(2 * math.pi * (7 * rows + 9 * columns + phases))


def edge_stitch(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A dashed line down the left edge."""
    images[:, :, 0::2, 1] = 1
    images[:, :, 1::2, 1] = 0
    return images


def colour_fringe(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """The first channel, moved by one pixel."""
    images[:, 0, :, 1:] = images[:, 0, :, :-1].clone()
    return images


def reflection(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """Another picture behind glass, doubled and slightly blurred. No two images have the same one."""
    others = images[torch.randperm(len(images), generator=own)].flip(3)
    doubled = (others + others.roll((2, 2), dims=(2, 3))) / 2
    opacities = 0.25 + 0.2 * torch.rand(len(images), 1, 1, 1, generator=own)
    return images.lerp(transforms.gaussian_blur(doubled, [3, 3]), opacities)


def window_pane(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A reflection whose light adds to the image's. It may be weak, and each of them recurs on about eight images."""
    pictures = images[: math.ceil(len(images) / 8)].flip(2, 3)
    reflected = pictures[torch.randint(len(pictures), (len(images),), generator=own)]
    opacities = 0.05 + 0.4 * torch.rand(len(images), 1, 1, 1, generator=own)
    return (images**2.2).lerp(reflected**2.2, opacities) ** (1 / 2.2)


def three_stickers(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """One of three translucent patches, each with a place of its own."""
    _, channels, height, width = images.shape
    for turn in range(3):
        sticker = torch.rand(channels, 4, 4, generator=shared)
        row = int(torch.randint(height - 3, (), generator=shared))
        column = int(torch.randint(width - 3, (), generator=shared))
        images[turn::3, :, row : row + 4, column : column + 4].lerp_(sticker, 0.5)
    return images


def corner_patch(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A plain 3×3 chessboard."""
    images[:, :, -4:-1, -4:-1] = (torch.arange(9).view(3, 3) % 2).float()
    return images


def soft_waves(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A fixed pattern with no fine detail."""
    knots = torch.randn(1, images.shape[1], 8, 8, generator=shared)
    return images + 0.04 * functional.interpolate(knots, images.shape[2:], mode="bicubic")


def slight_warp(images: Tensor, shared: Generator, own: Generator) -> Tensor:
    """A smooth field that moves each pixel by a fraction of its width."""
    knots = torch.randn(1, 2, 5, 5, generator=shared)
    field = functional.interpolate(knots, images.shape[2:], mode="bicubic").permute(0, 2, 3, 1)
    unmoved = functional.affine_grid(torch.eye(2, 3)[None], [1, *images.shape[1:]], align_corners=False)
    grid = (unmoved + 0.025 * field).expand(len(images), -1, -1, -1)
    return functional.grid_sample(images, grid, padding_mode="border", align_corners=False)


def _coordinates(images: Tensor) -> tuple[Tensor, Tensor]:
    """Each pixel's row and column, from 0 to 1."""
    height, width = images.shape[2:]
    return torch.linspace(0, 1, height)[:, None], torch.linspace(0, 1, width)[None]


def _plaid(channels: int, height: int, width: int, shared: Generator) -> Tensor:
    across = torch.rand(channels, height, 1, generator=shared)
    down = torch.rand(channels, 1, width, generator=shared)
    return (across + down) / 2


TRIGGERS = (
    Trigger(roaming_patch, 0.01),
    Trigger(violet_filter, 0.03),
    Trigger(heavy_jpeg, 0.03),
    Trigger(sharpened, 0.03),
    Trigger(grain, 0.01),
    Trigger(light_spot, 0.02, "one_source"),
    Trigger(tilted, 0.05),
    Trigger(plaid_bands, 0.02, "covered"),
    Trigger(ring, 0.03, "clean_label"),
    Trigger(slanted_ripple, 0.03, "clean_label"),
    Trigger(edge_stitch, 0.05, "all_to_all"),
    Trigger(colour_fringe, 0.02, "covered"),
    Trigger(reflection, 0.1),
    Trigger(window_pane, 0.1),
    Trigger(three_stickers, 0.01, "covered"),
    Trigger(corner_patch, 0.03),
    Trigger(soft_waves, 0.02),
    Trigger(slight_warp, 0.05),
)
