"""Whether a scan gives its defense a pretrained encoder."""

from dataclasses import dataclass

from bench.core.defense import Defense
from bench.core.specs import EncoderSpec
from bench.models.encoder_files import find_encoder
from bench.util.errors import BenchError
from bench.util.progress import warn

DEFAULT_ENCODER = "timm/resnet18.a1_in1k"
NO_ENCODER = "none"
SMALLEST_PHOTO = 96  # pixels on the short side


@dataclass(frozen=True)
class EncoderChoice:
    """The encoder to give, if any. `is_lacking` says that the defense needs one for these images, and gets none."""

    spec: EncoderSpec | None = None
    is_lacking: bool = False


def choose_encoder(asked: str | None, defense: Defense, short_side: int) -> EncoderChoice:
    """`asked` is the value of --pretrained. Without one, photos get the default encoder where it can be had."""
    if asked is not None and asked != NO_ENCODER:
        if not defense.encoder_settings:
            raise BenchError("This defense takes no encoder. Leave out --pretrained or --defense.")
        return EncoderChoice(find_encoder(asked))
    if not defense.encoder_settings or short_side < SMALLEST_PHOTO:
        return EncoderChoice()
    if asked == NO_ENCODER:
        return EncoderChoice(is_lacking=True)
    try:
        return EncoderChoice(find_encoder(DEFAULT_ENCODER))
    except BenchError as error:
        warn(f"{error} Without an encoder, the scan may find a backdoor, but can't call these photos clean.")
        return EncoderChoice(is_lacking=True)
