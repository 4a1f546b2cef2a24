"""Numbers in messages."""


def counted(count: int, noun: str) -> str:
    """As in "1 job" and "2,000 jobs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
