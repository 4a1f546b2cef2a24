"""What records don't say of the built-in methods: their names in print, their papers, and which are ours."""

from collections.abc import Iterable
from typing import NamedTuple

from bench.records.schema import Record
from leaderboard.table import Name

CEILING = "oracle"
FLOOR = "random"
ARXIV = "https://arxiv.org/abs/"
RE_PAPER = "https://www.sciencedirect.com/science/article/pii/S0167404821001048"


class Method(NamedTuple):
    title: str
    paper: str = ""


DEFENSES = {
    "re": Method("Reverse engineering", RE_PAPER),
    "ss": Method("Spectral Signatures", ARXIV + "1811.00636"),
    "ac": Method("Activation Clustering", ARXIV + "1811.03728"),
    "ci": Method("Cluster Impurity", "https://ieeexplore.ieee.org/document/8918908"),
    "spectre": Method("SPECTRE", ARXIV + "2104.11315"),
    "scan": Method("SCAn", ARXIV + "1908.00686"),
    "strip": Method("STRIP", ARXIV + "1902.06531"),
    "flare": Method("FLARE", ARXIV + "2411.19479"),
    "agpd": Method("AGPD", ARXIV + "2312.06230"),
    "psbd": Method("PSBD", ARXIV + "2406.05826"),
    "ibd_psc": Method("IBD-PSC", ARXIV + "2405.09786"),
    "asset": Method("ASSET", ARXIV + "2302.11408"),
    "abl": Method("ABL's isolation", ARXIV + "2110.11571"),
    "confusion_training": Method("Confusion Training", ARXIV + "2205.13616"),
    "label_check": Method("SimiFeat", ARXIV + "2110.06283"),
    CEILING: Method("the ceiling"),
    FLOOR: Method("the floor"),
}
# Those of the suite.
ATTACKS = {
    "pattern_a": Method("A chessboard", RE_PAPER),
    "pattern_c": Method("A cross", RE_PAPER),
    "pattern_e": Method("Four pixels", RE_PAPER),
    "haoti": Method("A fitted pattern", ARXIV + "1808.10307"),
    "badnets": Method("BadNets", ARXIV + "1708.06733"),
    "all_to_all": Method("All-to-all BadNets", ARXIV + "1708.06733"),
    "blended": Method("Blended", ARXIV + "1712.05526"),
    "tact": Method("TaCT", ARXIV + "1908.00686"),
    "wanet": Method("WaNet", ARXIV + "2102.10369"),
    "bpp": Method("BppAttack", ARXIV + "2205.13383"),
    "ftrojan": Method("FTrojan", ARXIV + "2111.10991"),
    "sig": Method("SIG", ARXIV + "1902.11237"),
    "label_consistent": Method("Label-Consistent", ARXIV + "1912.02771"),
    "narcissus": Method("Narcissus", ARXIV + "2204.05255"),
    "adaptive_blend": Method("Adaptive-Blend", ARXIV + "2205.13613"),
    "adaptive_patch": Method("Adaptive-Patch", ARXIV + "2205.13613"),
}
# Our own defenses, and what each was tuned on.
OURS = {
    "re_plus": (
        "MNIST, Fashion-MNIST, CIFAR-10 and GTSRB, with seeds from 100 up, and an earlier design also on seed 0"
    ),
    "winnow": "practice triggers and the suite's kinds of attack with other seeds, and one rule on its TaCT set",
}
# The release whose winnow has since been rewritten, and what that one was tuned on.
OLD_WINNOW = "0.2.0"
OLD_WINNOW_TUNING = (
    "our practice triggers on CIFAR-10 and flower photos, on clean CIFAR-10N, Fashion-MNIST and GTSRB, and on the "
    "attacks of the quick preset, with seeds from 100 up and two of them also with seed 10"
)
AIDS = {
    "clean_images": "trusted clean images",
    "poison_count": "the number of poisons",
    "pretrained": "a pretrained encoder",
    "removal_count": "how many images to remove",
    "true_source": "a source class",
    "true_target": "the target class",
    "truth": "which images are poisons",
    "tuned_threshold": "a threshold tuned on clean sets",
}
FIRST_RELEASE = "0.1.0"
# Their steps or their defaults have been corrected since that release.
CORRECTED_DEFENSES = {"ci", "flare", "scan", "spectre", "strip"}
CORRECTED_ATTACKS = {"adaptive_blend", "badnets", "blended", "sig", "wanet"}


def name_of(record: Record, name: str, key: str = "") -> Name:
    """Of the row that has this record."""
    if record.self_reported:
        return Name(name, key, paper=record.paper or "")
    if record.defense in OURS:
        return Name(f"{name} (ours{_release(record)})", key)
    return Name(name, key, *DEFENSES.get(record.defense, ()))


def tuned_on(record: Record) -> str | None:
    """None unless its defense is ours."""
    if record.self_reported:
        return None
    return OLD_WINNOW_TUNING if _release(record) else OURS.get(record.defense)


def tuning_notes(records: Iterable[Record]) -> list[str]:
    ours = filter(tuned_on, records)
    return sorted({f"{name_of(record, record.defense)} was tuned on {tuned_on(record)}." for record in ours})


def aids_in_words(aids: Iterable[str]) -> str:
    return ", ".join(AIDS.get(aid, aid) for aid in aids)


def earlier_forms(records: Iterable[Record]) -> list[str]:
    """The defenses, and then the attacks, that these records measured before they were corrected."""
    old = [record for record in records if _is_of_first_release(record)]
    defenses = CORRECTED_DEFENSES.intersection(record.defense for record in old)
    attacks = CORRECTED_ATTACKS.intersection(record.attack for record in old)
    return sorted(defenses) + sorted(attacks)


def _release(record: Record) -> str:
    is_old_winnow = (record.defense, record.versions.get("cleansebench")) == ("winnow", OLD_WINNOW)
    return f", as of release {OLD_WINNOW}" if is_old_winnow else ""


def _is_of_first_release(record: Record) -> bool:
    # The corrections came before the version changed, but after records got the key `family`.
    return record.versions.get("cleansebench") == FIRST_RELEASE and "family" not in record.model_fields_set
