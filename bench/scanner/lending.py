"""Whether a scan lends its defense a pretrained encoder."""

from dataclasses import dataclass

from bench.core.specs import EncoderSpec
from bench.models.encoder_files import WAY_OUT, find_encoder
from bench.scanner import DEFAULT_DEFENSE
from bench.util.errors import BenchError

DEFAULT_ENCODER = "timm/resnet18.a1_in1k"
NO_ENCODER = "none"
SMALLEST_PHOTO = 96  # pixels on the short side
COST_OF_NONE = (
    "Without it, a small model must learn what the photos show from this set alone. A warp or another trigger that "
    "this model doesn't learn is then likely to be missed."
)


@dataclass(frozen=True)
class Loan:
    """The encoder to lend, if any. `note` says what it costs that photos get none."""

    encoder: EncoderSpec | None = None
    note: str | None = None


def choose_loan(choice: str | None, defense: str, short_side: int) -> Loan:
    """`choice` is the value of --pretrained. Without one, photos get the default encoder where it can be had."""
    if choice not in (None, NO_ENCODER):
        return Loan(_named_encoder(str(choice), defense))
    if defense != DEFAULT_DEFENSE or short_side < SMALLEST_PHOTO:
        return Loan()
    if choice == NO_ENCODER:
        return Loan(note=f"No pretrained encoder was used, as asked. {COST_OF_NONE}")
    try:
        encoder = find_encoder(DEFAULT_ENCODER)
    except BenchError:  # a download that broke off, or a mirror that lacks this model
        encoder = EncoderSpec(name=DEFAULT_ENCODER)
    if encoder.folder is None:
        way_out = "Scan again with a network, or with --pretrained FOLDER."
        return Loan(note=f"The encoder {DEFAULT_ENCODER} couldn't be downloaded. {COST_OF_NONE} {way_out}")
    return Loan(encoder)


def _named_encoder(choice: str, defense: str) -> EncoderSpec:
    if defense != DEFAULT_DEFENSE:
        raise BenchError(f"A scan lends an encoder only to {DEFAULT_DEFENSE}. Leave out --pretrained or --defense.")
    encoder = find_encoder(choice)
    if encoder.folder is None:
        raise BenchError(f"The encoder {choice} isn't on this machine, and the hub can't be reached. {WAY_OUT}")
    return encoder
