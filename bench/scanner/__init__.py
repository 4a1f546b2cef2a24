"""`bench scan`: a defense on a training set whose truth nobody knows."""

REPORT_FILES = ("suspects.csv", "report.html", "report.json")
DEFAULT_DEFENSE = "winnow"
