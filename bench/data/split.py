"""What every reader offers: the splits of a set, found and not yet read."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection
from bench.util.errors import BenchError, is_out_of_memory


class NoLabels(BenchError):
    """There are images, and nothing that labels them. For a test split that is usual."""


@dataclass(frozen=True)
class Request:
    """How a split is to be read."""

    options: ReadOptions
    train: Collection | None = None  # given for a test split, which follows its label column, pixel scale and size
    preview: bool = False  # a sample of the image files is enough
    keep_detail: bool = False  # photos of mixed sizes are brought to a size that keeps a fine trigger


@dataclass(frozen=True)
class Split:
    """A training or test split."""

    format: str  # in words
    place: Path  # the file or folder that stands for it
    files: Sequence[Path]  # every file that it reads
    read: Callable[[Request], Collection]
    name: str = ""  # as naming.split_of gives it. Empty if nothing says which split this is
    part: str = ""  # which rows, arrays or folders of `place`
    count: int = 0  # of its images, with the other rows of its table or arrays
    is_joined: bool = False  # from folds or shards


@dataclass(frozen=True)
class Reading:
    """A training split, and the splits to test on, the best first."""

    train: Split
    tests: Sequence[Split] = ()


def best_first(tests: Iterable[Split]) -> list[Split]:
    return sorted(tests, key=lambda split: naming.TEST_WORDS.index(split.name))


@contextlib.contextmanager
def damage_explained(path: Path, format_name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise all kinds on a damaged file
        if isinstance(error, BenchError) or is_out_of_memory(error):
            raise
        raise BenchError(f"Can't read {path} as {format_name}: {error}. Is it whole?") from error
