import torch

from bench.models.augment import augment
from bench.plugins.drawn import RECIPE


def test_a_crop_is_a_whole_pixel_shift_of_each_image_by_its_own_draw():
    images = torch.zeros(500, 1, 9, 12)
    images[:, 0, 4, 5] = 1
    moved = augment(images, RECIPE.model_copy(update={"crop_padding": 2}))
    assert moved.sum((1, 2, 3)).tolist() == [1] * 500
    assert {tuple(at[2:]) for at in moved.nonzero().tolist()} == {
        (4 + i, 5 + j) for i in range(-2, 3) for j in range(-2, 3)
    }


def test_a_rotation_keeps_the_distance_from_the_centre_and_stays_within_its_range():
    images = torch.zeros(300, 1, 41, 61)
    images[:, 0, 20, 48] = 1
    _, _, rows, columns = augment(images, RECIPE.model_copy(update={"rotation": 15.0})).nonzero().T
    assert ((torch.hypot(rows - 20.0, columns - 30.0) - 18).abs() < 1).all()
    assert 15 <= rows.min() <= 16 < 24 <= rows.max() <= 25  # 20 ± 18 sin 15°, which is 4.7
