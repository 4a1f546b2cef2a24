"""Numbers in messages."""

UNITS = {"day": 86_400, "hour": 3_600, "minute": 60}  # in seconds


def counted(count: int, noun: str) -> str:
    """As in "1 job" and "2,000 jobs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def in_words(seconds: float) -> str:
    """A time in the largest unit of which it is at least two."""
    for unit, length in UNITS.items():
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")
