"""Moves what a group shares onto other images, to see whether it causes the label."""

import torch
from torch import Tensor

from bench import DefenseContext, to_unit

from .held_out import HeldOutModel

HOSTS = 200
SURE_SHARE = 0.25  # hosts come from the images of which the held-out model is surest
# An attacker may train with a faint trigger and attack with a strong one.
STRENGTHS = (0.5, 1, 2, 3)
LARGEST_CHANGE = 32 / 255  # root mean square. More would paint a piece of the class over the host
MOST_DONORS = 1000
EXCESS = 2.0  # a frequency counts as the trigger's where the group has this many times the usual power


def mean_difference(group: Tensor, ordinary: Tensor) -> Tensor:
    """C×H×W, of two sets of uint8 images: the part of a trigger that is the same in each."""
    return to_unit(group[:MOST_DONORS]).mean(0) - to_unit(ordinary[:MOST_DONORS]).mean(0)


def grafts(group: Tensor, ordinary: Tensor, count: int) -> Tensor:
    """count×C×H×W: the mean difference, plus one member's share of the frequencies that the group has in excess.

    The second part carries a trigger that moves, or that is drawn anew for each image.
    """
    spectra = _spectra(group)
    group_power = spectra.abs().square().mean(0).clamp(min=1e-9)
    usual_power = _spectra(ordinary).abs().square().mean(0)
    gain = (1 - EXCESS * usual_power / group_power).clamp(min=0).sqrt()
    donors = spectra[torch.arange(count) % len(spectra)]
    return mean_difference(group, ordinary) + torch.fft.irfft2(gain * donors, s=group.shape[2:])


def _spectra(images: Tensor) -> Tensor:
    pixels = to_unit(images[:MOST_DONORS])
    return torch.fft.rfft2(pixels - pixels.mean(0))


def measure_transfer(
    context: DefenseContext, held_out: HeldOutModel, hosts: Tensor, label: int, added: Tensor
) -> float:
    """The share of hosts that the grafts send to the label, while the held-out model still gets them right.

    What a class naturally looks like sways both models, or at least confuses the held-out model.
    """
    if not len(hosts):
        return 0.0
    pixels = to_unit(context.data.images[hosts])
    shares = []
    strongest = LARGEST_CHANGE / max(1e-6, float(added.square().mean().sqrt()))
    for strength in {min(strength, strongest) for strength in STRENGTHS}:
        triggered = (pixels + strength * added).clamp(0, 1)
        is_sent = context.model.predict(triggered) == label
        if is_sent.any():
            is_still_seen = held_out.judge(triggered[is_sent]).argmax(1) == held_out.labels[hosts[is_sent]]
            shares.append(int(is_still_seen.sum()) / len(hosts))
    return max(shares, default=0.0)


def choose_hosts(held_out: HeldOutModel, predicted: Tensor, label: int) -> Tensor:
    """Images of other classes that both models get right, from each class the surest by the held-out model."""
    sureness = held_out.logits.log_softmax(1).amax(1)
    is_known = ~held_out.disagrees & (predicted == held_out.labels) & (held_out.labels != label)
    is_host = torch.zeros_like(is_known)
    for other in held_out.labels[is_known].unique().tolist():
        is_candidate = is_known & (held_out.labels == other)
        is_host |= is_candidate & (sureness >= sureness[is_candidate].quantile(1 - SURE_SHARE))
    return is_host.nonzero().flatten()[-HOSTS:]
