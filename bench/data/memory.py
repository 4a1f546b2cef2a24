"""Images that a program holds already, read by the same rules as files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data.arrays import channels_last, from_array
from bench.data.collection import Collection
from bench.data.decoding import decode_all
from bench.data.labels import Labels, labels_of_values, values_of_array
from bench.data.split import Request
from bench.util.errors import BenchError

NAME = "the set"


def from_memory(
    images: np.ndarray | Sequence[Any], labels: Any, options: ReadOptions, names: Mapping[str, str] | None = None
) -> Collection:
    """`images` is one array, or a sequence of PIL images or of arrays. `names` gives each label's class name."""
    texts, problems = labels_of_values(values_of_array(np.asarray(labels), len(images), NAME))
    labelling = Labels(texts, "the labels that were given", problems, names=names or {})
    request = Request(options, keep_detail=True)
    if isinstance(images, np.ndarray):
        return from_array(images, labelling, request, NAME)
    if len(images) != len(texts) or not texts:
        raise BenchError(f"There are {len(images):,} images and {len(texts):,} labels. Give one label for each image.")
    if all(isinstance(image, np.ndarray) and image.shape == np.shape(images[0]) for image in images):
        return from_array(np.stack(images), labelling, request, NAME)
    pictures = [
        image if isinstance(image, Image.Image) else channels_last(np.asarray(image)[None], options, NAME)[0]
        for image in images
    ]
    return decode_all(lambda: pictures, labelling, None, request, NAME)
