"""Images that a file holds itself, with the values that go with them. Shards of one series are read as one."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import limits, naming
from bench.data.arrays import from_array, image_axis
from bench.data.collection import Collection
from bench.data.columns import Columns
from bench.data.decoding import decode_all
from bench.data.split import Reading, Request, Split, best_first, damage_explained
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

# A shard's series, its number, how many there are, and any hash.
SHARD = re.compile(r"(.*?)(\d+)(?:-of-(\d+))?(?:-[0-9a-f]{8}.*)?")


@dataclass(frozen=True)
class Stack:
    """Nothing is loaded until it is asked for."""

    format: str
    path: Path  # of its file, or of a member below its archive
    files: Sequence[Path]
    split: str
    key: str  # of the images
    values: Callable[[], Mapping[str, Sequence[object]]]
    images: Callable[[], Any]  # an array, or if `paths` is set, the encoded images one by one
    paths: Callable[[], Sequence[str]] | None = None
    names: Callable[[str], Sequence[str]] = field(default=lambda key: ())  # of the classes in this column
    stored_bytes: int = 0  # of an array


def reading_of(stacks: Sequence[Stack], options: ReadOptions, is_named_file: bool = False) -> Reading:
    """Raises unless the stacks make one training split. With only test stacks, those are what was asked for."""
    training = [stack for stack in stacks if not naming.is_test(stack.split)] or stacks
    if options.image_key:
        wanted = (options.image_key.lower(), options.image_key.lower().partition(".")[0])
        keys = some(dict.fromkeys(stack.key for stack in stacks), 20)
        training = [stack for stack in stacks if stack.key.lower() in wanted]
        training = [stack for stack in training if not naming.is_test(stack.split)] or training
        if not training:
            raise BenchError(f"There are no images called {options.image_key!r}. Set the image_key option to: {keys}.")
    shards, *rivals = _series(training)
    if rivals:
        raise _which_series([shards, *rivals])
    if not is_named_file:
        _check_whole(shards)

    first = shards[0]
    tests = [stack for stack in stacks if naming.is_test(stack.split) and stack.split != first.split]
    tests.sort(key=lambda stack: naming.without_split(stack.key) != naming.without_split(first.key))
    held_out = [_split(series, functools.partial(_read_test, series, options)) for series in _series(tests)]
    columns = _columns(shards, options)
    count = max(map(len, columns.values.values()), default=0)
    by_rows = {}
    all_rows: Mapping[str, Sequence[int] | None] = {first.split: None}
    for name, rows in (columns.splits() or all_rows).items():
        split = replace(_split(shards, functools.partial(_read, shards, columns, rows)), count=count)
        by_rows[name] = replace(split, name=name, part=f"the rows of {name}") if rows else split
    train = by_rows.pop(naming.TRAIN) if naming.TRAIN in by_rows else by_rows.pop(first.split)
    return Reading(train, best_first([*(split for split in by_rows.values() if split.name), *held_out]))


def _shard(stack: Stack) -> tuple[str, int, int | None] | None:
    """Its series, its number and their total. Without a total, only train-1, part_1, data_batch_1 and the like."""
    found = SHARD.fullmatch(stack.path.name.partition(".")[0])
    if found is None:
        return None
    series, number, total = found.groups()
    counted_things = naming.PART_WORDS | naming.SPLIT_WORDS | naming.IMAGE_WORDS
    if not total and series and not naming.ends_in(series, counted_things):
        return None
    return series, int(number), int(total) if total else None


def _series(stacks: Iterable[Stack]) -> list[list[Stack]]:
    groups = defaultdict(list)
    for stack in stacks:
        shard = _shard(stack)
        series = (stack.path.parent, shard[0], shard[2]) if shard else stack.path
        groups[series, stack.format, stack.split, stack.key].append(stack)
    return [sorted(group, key=lambda stack: _shard(stack) or ()) for group in groups.values()]


def _check_whole(shards: Sequence[Stack]) -> None:
    found = [shard for shard in map(_shard, shards) if shard]
    total = found[0][2] if found else None
    is_whole = naming.count_up(number for _, number, _ in found) and total in (None, len(shards))
    if not is_whole and (total or len(shards) > 1):
        raise BenchError(
            f"The shards {some(stack.path.name for stack in shards)} in {shards[0].path.parent} are no whole series: "
            "some are missing, or they are versions of one set. Fetch the rest, or name one file."
        )


def _which_series(rivals: Sequence[Sequence[Stack]]) -> BenchError:
    ways = {}
    keys = [series[0].key for series in rivals]
    folders = [series[0].path.parent for series in rivals]
    for first, *others in rivals:
        if keys.count(first.key) == 1:
            ways[first.key] = setting("image_key", first.key)
        elif folders.count(first.path.parent) == 1:
            ways[str(first.path)] = setting("path", first.path.parent)
        elif others:
            rest = (f"*{stack.path.name}" for series in rivals if series[0] is not first for stack in series)
            ways[f"{first.path.name} and {len(others)} more"] = " ".join(setting("leave_out", name) for name in rest)
        else:
            ways[first.path.name] = setting("path", first.path)
    return which(f"The training images in {folders[0]}", ways)


def _split(shards: Sequence[Stack], read: Callable[[Request], Collection]) -> Split:
    first = shards[0]
    files = list(dict.fromkeys(file for stack in shards for file in stack.files))
    part = f"{len(shards)} shards in all" if len(shards) > 1 else ""
    if naming.split_of(first.key) and not naming.split_of(first.path.name):
        part = f"the array {first.key!r}"
    return Split(first.format, files[0], files, read, first.split, part, is_joined=len(shards) > 1)


def _columns(shards: Sequence[Stack], options: ReadOptions) -> Columns:
    with damage_explained(shards[0].path, shards[0].format):
        parts = [stack.values() for stack in shards]
        values = {key: [value for part in parts for value in part[key]] for key in parts[0]}
    return Columns(values, shards[0].path, options)


def _read_test(shards: Sequence[Stack], options: ReadOptions, request: Request) -> Collection:
    _check_whole(shards)
    return _read(shards, _columns(shards, options), None, request)


def _read(shards: Sequence[Stack], columns: Columns, rows: Sequence[int] | None, request: Request) -> Collection:
    first = shards[0]
    labels = columns.labels(request, rows)
    names = {str(number): name for number, name in enumerate(first.names(str(labels.key)))}
    if names and set(labels.texts) <= {*names, "", "-1"}:  # -1 is Hugging Face's mark for an unlabelled image
        labels = replace(labels, names=names, texts=["" if text == "-1" else text for text in labels.texts])
    if first.paths:
        paths = [path for stack in shards if stack.paths for path in stack.paths()]

        def encoded() -> Iterable[Any]:
            return itertools.chain.from_iterable(stack.images() for stack in shards)

        return decode_all(encoded, labels, paths if any(paths) else None, request, first.path)
    limits.check_memory((sum(stack.stored_bytes for stack in shards),), 1, first.path)
    arrays = [stack.images() for stack in shards]
    if len(arrays) > 1:
        axis = image_axis(arrays[0].shape, len(first.values()[next(iter(columns.values))]))
        arrays = [np.concatenate(arrays, axis)]
    return from_array(arrays[0], labels, request, first.path)
