"""What each column means, for the page to say beside it."""

from leaderboard.families import TRIGGERS
from leaderboard.ranking_tables import SCORE, SHARED_SCORE

# Short enough to stand in the heading itself.
HINTS = {
    "Aid": "what it gets",
    SCORE: "0: does nothing. 100: perfect",
    "Poisons removed": "TPR, %",
    "Clean removed": "larger FPR, %",
    "False alarms": "on clean sets",
    "Cost, epochs": "of training",
}
MEANINGS = {
    "Rank": "By the score on the shared sets. In revision 2, two share one unless a paired bootstrap tells them apart.",
    "Sets": "The poisoned and clean sets behind its score. One that it failed on or skipped counts as a miss.",
    SHARED_SCORE: "The score on just the sets that decide the ranks, since some defenses ran more.",
    "Aid": "Help that a real defender may lack. Defenses that get any are ranked apart.",
    SCORE: (
        "Poisons removed, less clean removed, less a quarter of the false-alarm rate. Each family of attacks has the "
        "same weight. The interval is a bootstrap over attacks, seeds and clean sets, and too narrow where those "
        "are few."
    ),
    "Poisons removed": "The true positive rate (TPR), with the same weight for each family.",
    "Clean removed": (
        "The share of clean images removed, in the target class or in the whole set, whichever is larger. Each family "
        "has the same weight."
    ),
    "False alarms": (
        "Clean sets on which it named a backdoor. In revision 2, removing an image or crashing counts too, and the "
        "brackets hold Wilson's 95% interval."
    ),
    "Cost, epochs": "The defense's time over that of one epoch of the victim's training, as a median over cells.",
    "Detected": "Poisoned sets on which it named the right target, with Wilson's 95% interval. A dash: no verdicts.",
    "TPR": "True positive rate: the share of poisons removed.",
    "Worst TPR": "The lowest TPR on any poisoned set.",
    "FPR": "False positive rate: the share of the target class's clean images removed.",
    "Worst FPR": "The highest FPR on any poisoned set.",
    "FPR all": "The share of all clean images removed.",
    "FPR all, clean sets": "The share of images removed from sets that hold no poison.",
    "AUROC": "Area under the ROC curve: the chance that a poison scores higher than a clean image. 50 is guessing.",
    "TPR at 1% FPR": "The share of poisons that score higher than 99% of the clean images.",
    "ASR": "Attack success rate: the share of test images with the trigger that go to the attacker's target.",
    "ACC": "Accuracy on clean test images.",
    "Clean-model ASR": "The attack success rate on a model that was trained without the poisons.",
    "Clean-model ACC": "The accuracy of a model that was trained without the poisons.",
    "ASR after": "The attack success rate after retraining on what the defense kept.",
    "ACC after": "The accuracy after retraining on what the defense kept.",
    "Seconds": "The defense's own time. It is over the records from the board's commonest kind of device.",
    "Sources": "The number of classes that the poisons come from: 3SC is three.",
    "Measured TPR / FPR": "Our shares of poisons removed, and of the target class's clean images removed.",
    "Reported TPR / FPR": "The same, as the paper gives them for its nearest setting.",
    **{family: f"{trigger}." for family, trigger in TRIGGERS.items()},
}
