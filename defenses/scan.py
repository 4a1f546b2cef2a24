from dataclasses import dataclass

import torch
from pydantic import PositiveFloat
from torch import Tensor

from bench import Backdoor, Defense, DefenseContext, Findings, Histogram, Skip

from ._linear import covariance, whitener

MOST_STEPS = 100  # of the decomposition, and of each untangling
SETTLED = 0.01  # the decomposition stops once its two covariances change by no more than this together
FEWEST_IMAGES = 4  # of a class
MAD_TO_DEVIATION = 1.4826  # a normal law's standard deviation over its median absolute deviation


@dataclass(frozen=True)
class Decomposition:
    """Features as a class's identity plus a variation: the two covariances (Su and Se), each D×D."""

    identity: Tensor
    variation: Tensor

    def variation_share(self, size: int) -> Tensor:
        """Se (n Su + Se)⁺, for a class of n images."""
        return self.variation @ torch.linalg.pinv(size * self.identity + self.variation, hermitian=True)


@dataclass(frozen=True, kw_only=True)
class StatisticalContaminationAnalyzer(Defense):
    """SCAn (Tang et al. 2021): features are an identity plus a variation, and a poisoned class has two identities.

    Clean images teach it the variation. A class is a target if its likelihood ratio (J) lies more than `threshold`
    deviations from the classes' median, and it then loses the identity that fewer of its clean images have.
    `mean_term` adds a term to J that the authors' code has and their paper doesn't. `pooled` adds the clean images to
    each class before it is split, as Qi et al. do.
    """

    threshold: PositiveFloat = 7.39  # e²
    mean_term: bool = False
    pooled: bool = False

    aids = ("clean_images",)
    added_settings = ("mean_term", "pooled")

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        labels = [label for label in range(data.num_classes) if len(data.indices_of(label)) >= FEWEST_IMAGES]
        if len(labels) < 3:
            raise Skip("SCAn needs three classes or more, to compare one with the others")
        ratios, leans = self._untangle_classes(context, labels)

        anomalies = anomaly_indices(ratios)
        order = anomalies.argsort(descending=True, stable=True).tolist()
        targets = [labels[place] for place in order if anomalies[place] > self.threshold]
        in_target = torch.isin(data.labels, torch.tensor(targets, dtype=torch.int64))
        axis = f"anomaly index (threshold {self.threshold:.2f})"
        return Findings(
            scores=leans,
            remove=in_target & (leans > 0),
            backdoors=[Backdoor(target) for target in targets],
            statistic=float(anomalies.max()),
            evidence={"anomaly": Histogram(label=axis, groups={"classes": anomalies.tolist()})},
            details={"classes": labels, "anomalies": anomalies.tolist(), "ratios": ratios.tolist()},
        )

    def _untangle_classes(self, context: DefenseContext, labels: list[int]) -> tuple[Tensor, Tensor]:
        """J for each of these classes, and each training image's log-odds of having its class's foreign identity."""
        data = context.data
        clean = context.aids.clean_images
        if clean is None or not len(clean) or len(clean) < 2 * len(clean.labels.unique()):
            raise Skip("SCAn needs two clean images of a class, and the test split is too small to give them")
        features = context.model.features(data.images).double()
        clean_features = context.model.features(clean.images).double()
        decomposition = decompose(clean_features, clean.labels)
        whiten = whitener(decomposition.variation)  # lengths after it are those of the metric F = Se⁺
        centre = (torch.cat([features, clean_features]) if self.pooled else features).mean(0)

        ratios = []
        leans = torch.zeros(len(data), dtype=torch.float64)
        for label in labels:
            members = data.indices_of(label)
            suspects = features[members] - centre
            trusted = clean_features[clean.indices_of(label)] - centre
            points = torch.cat([suspects, trusted]) if self.pooled else suspects
            one_identity = points.mean(0)
            if self.mean_term:
                # The code's estimate lacks a factor Su Se⁺, so what Su doesn't span is multiplied by the class's size.
                one_identity = decomposition.variation_share(len(points)) @ points.sum(0)
            white = points @ whiten
            two_identities = untangle(white, context.rng)
            ratios.append(likelihood_ratio(white, one_identity @ whiten, two_identities))
            leans[members] = _foreign_log_odds(suspects @ whiten, trusted @ whiten, two_identities)
        return torch.tensor(ratios, dtype=torch.float64), leans


def decompose(features: Tensor, labels: Tensor) -> Decomposition:
    """Estimates both covariances from clean features, by expectation-maximisation."""
    centred = features - features.mean(0)
    _, classes, sizes = labels.unique(return_inverse=True, return_counts=True)
    sums = centred.new_zeros(len(sizes), centred.shape[1]).index_add_(0, classes, centred)

    def given(identities: Tensor) -> Decomposition:
        return Decomposition(covariance(identities[classes]), covariance(centred - identities[classes]))

    estimate = given(sums / sizes[:, None])
    for _ in range(MOST_STEPS):
        # A class of n images with the sum s has the identity Se (n Su + Se)⁺ Su Se⁺ s.
        identities = sums @ torch.linalg.pinv(estimate.variation, hermitian=True) @ estimate.identity
        for size in sizes.unique().tolist():
            identities[sizes == size] = identities[sizes == size] @ estimate.variation_share(size).T
        previous = estimate
        estimate = given(identities)
        if (estimate.identity - previous.identity).norm() + (estimate.variation - previous.variation).norm() <= SETTLED:
            break
    return estimate


def untangle(white: Tensor, rng: torch.Generator) -> Tensor:
    """2×D: the two identities of one class, by 2-means from a random split."""
    in_second = torch.randperm(len(white), generator=rng) % 2 == 1
    for _ in range(MOST_STEPS):
        identities = torch.stack([white[~in_second].mean(0), white[in_second].mean(0)])
        previous = in_second
        in_second = _log_odds(white, identities) > 0
        if torch.equal(in_second, previous) or in_second.all() or not in_second.any():
            break
    return identities


def likelihood_ratio(white: Tensor, one_identity: Tensor, two_identities: Tensor) -> float:
    """J: twice the log-likelihood ratio of two identities to one, for each image."""
    own_identities = two_identities[(_log_odds(white, two_identities) > 0).long()]
    gains = (white - one_identity).square().sum(1) - (white - own_identities).square().sum(1)
    return float(gains.mean())


def anomaly_indices(ratios: Tensor) -> Tensor:
    """How far each class's J is from the median, either way, in robust standard deviations."""
    distances = (ratios - ratios.quantile(0.5)).abs()
    return distances / (MAD_TO_DEVIATION * distances.quantile(0.5)).clamp(min=1e-9)


def _log_odds(white: Tensor, identities: Tensor) -> Tensor:
    """Of the second identity against the first."""
    return (white - identities.mean(0)) @ (identities[1] - identities[0])


def _foreign_log_odds(suspects: Tensor, trusted: Tensor, identities: Tensor) -> Tensor:
    """The foreign identity is the one that fewer trusted images have or, at a tie, fewer suspects."""
    log_odds = _log_odds(suspects, identities)
    votes_for_second = _log_odds(trusted, identities).sign().sum()
    if votes_for_second == 0:
        votes_for_second = log_odds.sign().sum()
    return -log_odds if votes_for_second > 0 else log_odds
