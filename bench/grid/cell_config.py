"""Composes one cell's config: quickly, and with a guess at a mistyped key."""

from collections.abc import Sequence
from typing import Any

from bench.grid.composer import Composer
from bench.grid.overrides import Overrides, key_of
from bench.plugins.registry import KINDS
from bench.util.errors import BenchError, unknown
from bench.util.files import flat

# The parts of a config that vary most within a grid.
SEPARATE_PARTS = KINDS
GROUPS = ("dataset", "experiment", "model", "preset", "train", *KINDS)


def compose_in_parts(composer: Composer, groups: Sequence[str], settings: Overrides) -> Any:
    """What `compose` gives, put together from parts that the composer has mostly seen before.

    Hydra takes a tenth of a second to compose, and a grid has far fewer distinct parts than cells.
    """
    if any("$" in text for text in settings.values()):  # an interpolation may refer to another part
        return compose(composer, groups, settings)

    def compose_part(part: str) -> Any:
        its_groups = [text for text in groups if _part_of(key_of(text)) == part]
        its_settings = {key: text for key, text in settings.items() if _part_of(key) == part}
        return compose(composer, its_groups, its_settings)

    config = dict(compose_part("the rest"))
    if "seed" in settings:  # a grid may have thousands
        config["seed"] = composer.value(settings["seed"])
    for part in SEPARATE_PARTS:
        config[part] = compose_part(part)[part]
    return config


def compose(composer: Composer, groups: Sequence[str], settings: Overrides) -> Any:
    """The config in which `groups` choose files and plugins, and `settings` change their values."""
    try:
        return composer.compose([*groups, *settings.values()])
    except BenchError:
        known = _known_keys(composer, groups)
        for key in settings:
            if key not in known:
                raise unknown("setting", key, known) from None
        raise


def _part_of(key: str) -> str:
    top = key.partition(".")[0]
    return top if top in SEPARATE_PARTS or key == "seed" else "the rest"


def _known_keys(composer: Composer, groups: Sequence[str]) -> set[str]:
    keys = {*GROUPS, *flat(composer.compose(groups))}
    return {key for key in keys if not key.startswith("preset.")}  # a preset is chosen whole
