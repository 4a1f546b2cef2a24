"""Pieces of the readers' messages. They serve two commands, so they name an option in neither's spelling."""

import re
from collections.abc import Iterable, Mapping

from bench.util.errors import BenchError
from bench.util.shell import as_typed

_ODD_BYTE = re.compile("[\ud800-\udfff]")
_OPTION = re.compile(
    r"[Tt]he (label_key|image_key|image_folder|labels_from|leave_out|train_split|layout|mean and std"
    r"|encoding|size|path) options?( set to )?"
)


def setting(option: str, value: object) -> str:
    """An option with its value, for `in_the_verbs_words` to spell."""
    return f"the {option} option set to {as_typed(value)}"


def in_the_verbs_words(message: str, verb: str) -> str:
    """The message with each option spelt as `bench scan` takes it, or as the other commands do."""

    def spelt(found: re.Match[str]) -> str:
        has_value = bool(found[2])
        names = found[1].split(" and ")
        if verb != "scan":
            return " and ".join(f"dataset.{name}" for name in names) + ("=" if has_value else "")
        flags = ["bench scan" if name == "path" else f"--{name.replace('_', '-')}" for name in names]
        return " and ".join(flags) + (" " if has_value else "")

    return _OPTION.sub(spelt, message)


def some(names: Iterable[object], most: int = 5, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    texts = [str(name) for name in names]
    shown = separator.join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def which(subject: str, ways: Mapping[str, str]) -> BenchError:
    """The stop where several readings fit. `ways` holds each one's name, and the setting that picks it."""
    names = some(ways, separator=" or ")
    settings = " or ".join(list(ways.values())[:5])
    return BenchError(f"{subject} could be {names}. Choose with {settings}")


def printable(text: str) -> str:
    r"""A file's name may hold bytes that aren't UTF-8, and that no report could hold. They become \xe9 and the like."""
    return _ODD_BYTE.sub(lambda odd: f"\\x{ord(odd[0]) % 256:02x}", text)
