"""The attacks from beyond the paper, each against its definition."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import flat_images, planted

from attacks._whole_set import share_out
from attacks.wanet import warp
from bench import BenchError, ImageSet
from bench.plugins.drawn import drawn_images
from bench.plugins.registry import load_plugins

GREY = flat_images(5, 400, (1, 16, 16))
AS_MANY_AS_CIFAR = flat_images(10, 5000, (1, 4, 4))
FROM_THE_WHOLE_SET = ["badnets", "blended", "wanet", "adaptive_blend"]


def changes(truth, mask):
    return truth.data.images[mask].int() - truth.clean.images[mask].int()


def by_class(truth, mask):
    return truth.clean.labels[mask].bincount(minlength=truth.clean.num_classes)


def test_badnets_replaces_pixels_whatever_they_were():
    truth = planted("badnets", drawn_images(4, (3, 12, 12), 100))
    assert (truth.data.images[truth.is_poison][..., 8:11, 8:11] == torch.tensor([255, 0] * 5)[:9].view(3, 3)).all()
    assert (changes(truth, truth.is_poison) != 0).any(0).sum() == 27
    with pytest.raises(BenchError, match=r"Set attack\.size below 16"):
        planted("badnets", GREY, size=16)


def test_blended_keeps_four_fifths_of_an_image():
    mark = planted("blended", GREY).poisoning.mark
    black, bright = mark(torch.tensor([0, 200]).byte().view(2, 1, 1, 1).expand(2, 1, 16, 16)).int()
    assert ((bright - black - 160).abs() <= 1).all()
    assert 45 < black.max() <= 51


def picture_of(name, seed, **settings):
    data = flat_images(2, 20, (3, 32, 32))
    full_opacity = {"opacity": 1} if name == "blended" else {"test_opacity": 1}
    return planted(name, data, seed, **full_opacity, **settings).poisoning.mark(data.images[:1])[0] / 255


def mean_spread_and_correlation(picture):
    neighbours = torch.stack([picture[..., :-1].flatten(), picture[..., 1:].flatten()])
    return [float(picture.mean()), float(picture.std()), float(neighbours.corrcoef()[0, 1])]


@pytest.mark.parametrize("name", ["blended", "adaptive_blend"])
def test_the_picture_has_the_statistics_of_the_fields_cartoon_and_differs_with_the_seed(name):
    pictures = [picture_of(name, seed) for seed in range(3)]
    for picture in pictures:
        assert mean_spread_and_correlation(picture) == pytest.approx([0.68, 0.32, 0.80], abs=0.025)
        assert picture.mean((1, 2)).tolist() == pytest.approx([0.78, 0.69, 0.59], abs=0.02)
        assert picture.std((1, 2)).tolist() == pytest.approx([0.27, 0.27, 0.37], abs=0.03)
        assert float(picture.diff(dim=2).abs().mean()) == pytest.approx(0.12, abs=0.02)
    assert not torch.equal(pictures[0], pictures[1])
    noise = picture_of(name, 0, picture="noise")
    assert mean_spread_and_correlation(noise) == pytest.approx([0.5, 0.29, 0], abs=0.05)


def test_a_warp_reads_each_pixel_from_where_the_field_points():
    image = torch.arange(0, 250, 10).byte().view(1, 1, 5, 5)
    one_pixel_across = torch.tensor([2 * 5 / 4, 0]).expand(1, 5, 5, 2)
    assert torch.equal(warp(image, one_pixel_across), image[..., [1, 2, 3, 4, 4]])


def test_wanets_noise_mode_gives_two_covers_for_each_poison_with_warps_of_their_own():
    data = flat_images(5, 400, (1, 16, 16))
    data.images[:] = torch.randint(256, (1, 16, 16), generator=torch.Generator().manual_seed(0))
    truth = planted("wanet", data)
    distinct = [len(truth.data.images[mask].unique(dim=0)) for mask in (truth.is_poison, truth.is_cover)]
    assert (distinct, int(truth.is_poison.sum())) == ([1, 400], 200)
    assert torch.equal(truth.data.labels[truth.is_cover], data.labels[truth.is_cover])


def test_sig_marks_two_percent_of_ten_classes_as_strongly_as_a_test_image():
    truth = planted("sig", AS_MANY_AS_CIFAR, frequency=1)
    assert by_class(truth, truth.is_poison).tolist() == [0, 0, 0, 0, 1000, 0, 0, 0, 0, 0]
    assert (changes(truth, truth.is_poison) == torch.tensor([0, 30, 0, -30])).all()
    assert (truth.poisoning.mark(truth.clean.images[:1]) == torch.tensor([100, 130, 100, 70])).all()


def test_sig_changes_no_label_and_can_be_stronger_at_test_time():
    truth = planted("sig", GREY, frequency=4, amplitude=20, test_amplitude=40, share=0.3)
    assert torch.equal(truth.data.labels, GREY.labels)
    assert GREY.labels[truth.is_poison].tolist() == [4] * 120
    assert (changes(truth, truth.is_poison) == torch.tensor([0, 20, 0, -20] * 4)).all()
    assert (truth.poisoning.mark(GREY.images[:1]) == torch.tensor([100, 140, 100, 60] * 4)).all()


@pytest.mark.parametrize("width", [3, 4, 6, 12])
def test_sig_keeps_its_stripes_where_six_periods_would_put_every_pixel_on_a_zero(width):
    data = flat_images(5, 20, (1, 4, width))
    assert planted("sig", data).poisoning.mark(data.images[:1])[0, 0, 0, :3].tolist() == [100, 126, 74]


def test_adaptive_blend_shows_half_of_its_pieces_in_training_and_all_at_test_time():
    truth = planted("adaptive_blend", GREY)

    def pieces(differences):
        return (differences != 0).view(-1, 4, 4, 4, 4).any(4).any(2).flatten(1)

    shown = pieces(changes(truth, truth.is_poison | truth.is_cover))
    assert shown.sum(1).tolist() == [8] * 120
    assert len(shown.unique(dim=0)) > 100
    assert pieces(truth.poisoning.mark(GREY.images[:1]).int() - 100).all()


def test_flickers_poisons_have_no_mean_pattern():
    truth = planted("flicker", GREY)
    differences = changes(truth, truth.is_poison)
    assert (differences.abs() == 8).all()
    assert differences.float().mean(0).abs().max() < 3.5 * 8 / math.sqrt(120)


def test_crowds_covers_come_near_its_poisons_and_its_test_images_lie_beyond_both():
    truth = planted("crowd", GREY, amplitude=20)
    assert (truth.is_poison.sum(), truth.is_cover.sum()) == (100, 600)
    assert changes(truth, truth.is_poison).abs().unique().tolist() == [20]
    assert changes(truth, truth.is_cover).abs().unique().tolist() == [14, 15, 16, 17, 18]
    assert truth.poisoning.target not in truth.data.labels[truth.is_cover]
    assert truth.poisoning.mark(GREY.images[:5]).unique().tolist() == [70, 130]


@pytest.mark.parametrize("name", ["badnets", "blended", "wanet", "sig", "adaptive_blend", "flicker", "crowd"])
def test_a_rate_is_a_share_of_the_whole_training_set(name):
    assert planted(name, GREY, rate=0.05).is_poison.sum() == 100


@pytest.mark.parametrize(
    ("name", "settings", "poisons", "covers"),
    [
        ("badnets", {}, 150, 0),
        ("blended", {}, 150, 0),
        ("adaptive_blend", {}, 150, 150),
        ("wanet", {}, 5000, 10_000),
        ("wanet", {"rate": 0.05}, 2500, 5000),
    ],
)
def test_on_50000_images_the_counts_are_the_fields_and_every_other_class_gives(name, settings, poisons, covers):
    truth = planted(name, AS_MANY_AS_CIFAR, **settings)
    assert (truth.is_poison.sum(), truth.is_cover.sum()) == (poisons, covers)
    given = by_class(truth, truth.is_poison)[list(truth.poisoning.sources)]
    assert len(given) == 9
    assert given.max() - given.min() <= 1
    assert "poisons_at_usual_rate" not in truth.poisoning.details


@pytest.mark.parametrize("sources", ["all", 3])
def test_adaptive_blend_has_as_many_covers_as_poisons_in_every_source_class(sources):
    truth = planted("adaptive_blend", AS_MANY_AS_CIFAR, sources=sources)
    assert torch.equal(by_class(truth, truth.is_cover), by_class(truth, truth.is_poison))


@pytest.mark.parametrize(
    ("name", "settings", "counts"),
    [
        ("badnets", {"sources": 3}, [200] * 3),
        ("blended", {"sources": [4, 6]}, [300] * 2),
        ("wanet", {"sources": 3}, [500] * 3),
        ("badnets", {"per_source": 7}, [7] * 9),
        ("badnets", {"per_source": 7, "rate": 0.009}, [50] * 9),
    ],
)
def test_named_sources_and_counts_mean_what_they_do_for_any_attack(name, settings, counts):
    assert planted(name, AS_MANY_AS_CIFAR, **settings).poisoning.details["per_source"] == counts


@pytest.mark.parametrize(("per_class", "poisons", "at_usual_rate"), [(2000, 150, 60), (400, 120, 12), (10, 3, 0)])
def test_a_small_set_gets_enough_poisons_to_learn_from_and_the_details_say_so(per_class, poisons, at_usual_rate):
    truth = planted("badnets", flat_images(10, per_class, (1, 4, 4)))
    assert (truth.is_poison.sum(), truth.poisoning.details["poisons_at_usual_rate"]) == (poisons, at_usual_rate)


@pytest.mark.parametrize("rate", [0.0001, 0.9])
def test_a_rate_that_the_set_cannot_meet_is_refused(rate):
    with pytest.raises(BenchError, match=r"Set attack\.rate so that it takes from 1 to 1600"):
        planted("badnets", GREY, rate=rate)


@given(
    name=st.sampled_from([*FROM_THE_WHOLE_SET, "sig"]),
    shape=st.tuples(st.sampled_from([1, 3]), st.integers(4, 40), st.integers(4, 40)),
    sizes=st.lists(st.sampled_from([1, 2, 5, 60]), min_size=2, max_size=120),
)
def test_the_defaults_suit_any_size_of_image_and_any_number_of_uneven_classes(name, shape, sizes):
    labels = torch.arange(len(sizes)).repeat_interleave(torch.tensor(sizes))
    data = ImageSet(torch.full((len(labels), *shape), 100, dtype=torch.uint8), labels, len(sizes))
    truth = planted(name, data)
    assert truth.is_poison.any()
    assert torch.equal(truth.data.labels != labels, truth.is_poison & (name != "sig"))
    assert len(truth.poisoning.sources) == len(sizes) - 1 or name == "sig"


@given(total=st.integers(0, 500), weights=st.lists(st.integers(0, 100), min_size=1, max_size=30).filter(any))
def test_shares_sum_to_their_total_and_stay_near_their_proportions(total, weights):
    shares = share_out(total, weights)
    assert sum(shares) == total
    for share, weight in zip(shares, weights, strict=True):
        assert abs(share - total * weight / sum(weights)) < 1


@pytest.mark.parametrize(
    ("family", "names"),
    [
        ("faint", [*(f"pattern_{letter}" for letter in "abcdef"), "corner_pixel", "corner_chessboard"]),
        ("visible", ["badnets", "blended", "yellow_square"]),
        ("transform", ["wanet"]),
        ("clean_label", ["sig"]),
        ("adaptive", ["adaptive_blend", "haoti", "flicker", "crowd"]),
    ],
)
def test_each_attack_names_its_family(family, names):
    assert {load_plugins().get("attack", name).cls.family for name in names} == {family}
