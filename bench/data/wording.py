"""Pieces of the readers' messages. They serve two commands, so they name an option in neither's spelling."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from bench.util.errors import BenchError, is_out_of_memory
from bench.util.shell import as_typed

_OPTION = re.compile(r"[Tt]he ([a-z]+_[a-z]+|layout|mean and std|encoding|size|path) options?( set to )?")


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
    settings = " or ".join(list(ways.values())[:5])
    return BenchError(f"{subject} could be {some(ways, separator=' or ')}. Choose with {settings}")


def printable(text: str) -> str:
    r"""A file's name as UTF-8, whatever the locale. Bytes that are no such text become \xe9 and the like."""
    if text.isascii():
        return text
    text = re.sub("[\ud800-\udc7f\udd00-\udfff]", "\ufffd", text)  # the other surrogates stand for bytes
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


@contextlib.contextmanager
def damage_explained(path: Path, format_name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise all kinds on a damaged file
        if isinstance(error, BenchError) or is_out_of_memory(error):
            raise
        raise BenchError(f"Can't read {path} as {format_name}: {error}. Is it whole?") from error
