"""Images that a program holds already, read by the same rules as files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data.collection import Collection, Request
from bench.data.decoding import Decoder
from bench.data.labels import Labels, labels_of_values, values_of_array
from bench.data.stacks import channels_last
from bench.util.errors import BenchError

NAME = "the set"


def from_memory(
    images: np.ndarray | Sequence[Any], labels: Any, options: ReadOptions, names: Mapping[str, str] | None = None
) -> Collection:
    """`images` is one array, or a sequence of PIL images or of arrays. `names` gives each label's class name."""
    texts, problems = labels_of_values(values_of_array(np.asarray(labels), len(images), NAME))
    labelling = Labels(texts, "the labels that were given", problems, names=names or {})
    stored: Any
    if isinstance(images, np.ndarray):
        stored = channels_last(images, len(texts), options, NAME)
    elif len(images) == len(texts) > 0:
        stored = [
            image if isinstance(image, Image.Image) else channels_last(np.asarray(image)[None], 1, options, NAME)[0]
            for image in images
        ]
    else:
        raise BenchError(f"There are {len(images):,} images and {len(texts):,} labels. Give one label for each image.")
    are_arrays = all(isinstance(image, np.ndarray) and image.shape == np.shape(stored[0]) for image in stored)
    request = Request(options, keep_detail=True)
    return Decoder(lambda: stored, labelling, request, NAME, are_arrays=are_arrays).collection()
