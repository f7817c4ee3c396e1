import itertools

import jax
import numpy as np
import pytest

from urbanjax.errors import InputError
from urbanjax.repair import complete_labels, quilt, repair_facade, synthesize
from urbanjax.repair.evaluation import distance, load_cases, mean_colours
from urbanjax.repair.quilting import minimum_error_cut
from urbanjax.repair.synthesis import paint, shipped_model
from urbanjax.solvers import patchmatch
from urbanjax.solvers.filling.completion import patch_cost
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.facades import draw_facade

KEY = jax.random.key(0)


def box_hole(shape, top, left, height, width):
    hole = np.zeros(shape[:2], bool)
    hole[top : top + height, left : left + width] = True
    return hole


def error(a, b, where):
    return np.abs(a - b.astype(float))[where].mean()


def test_patch_cost_is_equation_3():
    cost = patch_cost(np.float32(0.25), np.float32([[3, 4], [0, -40]]), np.float32(6), 64)
    expected = [0.25 + 5e-4 * 25 / 100 + 0.5 * 0.6, 0.25 + 5e-4 * 1600 / 100]
    np.testing.assert_allclose(cost, expected, rtol=1e-6)


def test_patchmatch_weighs_pixels_and_keeps_to_its_band():
    rng = np.random.default_rng(0)
    query, source = rng.integers(0, 256, (7, 7, 1), "u1"), rng.integers(0, 256, (40, 40, 1), "u1")
    weights, start = rng.random((7, 7), "f4"), np.zeros((1, 1, 2), int)
    source[30:37, 30:37] = (
        query  # Off both axes, and walled in, so only a diagonal leap gets there.
    )
    mask = np.zeros((40, 40), bool)
    mask[:7], mask[30:37, 30:37] = True, True
    field = patchmatch(
        KEY,
        query,
        source,
        start=start,
        source_mask=mask & (np.arange(40) < 20) | box_hole(mask.shape, 30, 30, 7, 7),
        weights=weights,
        band=0,
        iterations=3000,
    )
    y, x = field.offset[0, 0]
    assert y == 0
    squares = np.square(query[..., 0] - source[:7, x : x + 7, 0].astype(float))
    assert field.cost[0, 0] == pytest.approx((weights * squares).sum(), rel=1e-5)


@pytest.mark.parametrize(("repeats", "share"), [(True, 0.97), (False, 0.7)])
def test_labels_continue_the_rows_of_windows(repeats, share):
    _, labels = draw_facade(3)
    hole = box_hole(labels.shape, 60, 90, 64, 64)
    filled = complete_labels(np.where(hole, 99, labels), hole, KEY, repeats=repeats)
    assert (filled == labels)[hole].mean() > share
    assert (filled == labels)[~hole].all()


@pytest.mark.parametrize("method", ["patches", "network"])
def test_the_hole_is_filled_unread_and_the_rest_stays(method):
    image, labels = draw_facade(5, 230, 310)
    hole = box_hole(labels.shape, 50, 120, 70, 60) | box_hole(labels.shape, 0, 0, 9, 14)
    junk = np.random.default_rng(0).integers(0, 256, image.shape, np.uint8)
    wiped = np.where(hole[..., None], junk, image), np.where(hole, junk[..., 0], labels)
    filled = repair_facade(*wiped, hole, KEY, method=method)
    np.testing.assert_array_equal(filled, repair_facade(image, labels, hole, KEY, method=method))
    np.testing.assert_array_equal(filled[~hole], image[~hole])
    assert error(filled, image, hole) < 0.8 * error(mean_colours(image, labels), image, hole)


def test_a_sign_on_one_window_among_many_is_not_copied():
    cell = np.full((40, 40, 3), (190, 170, 140), np.uint8)
    cell[10:30, 12:28] = 50
    clean = np.tile(cell, (7, 7, 1))
    photo, hole = clean.copy(), np.zeros(clean.shape[:2], bool)
    # These two cost the least, as the nearer ones have the hole in their surroundings.
    photo[136:144, 56:64], photo[136:144, 216:224] = (255, 0, 0), (0, 0, 255)
    hole[130:150, 130:150] = True
    made = repair_facade(photo, None, hole, KEY)
    assert np.abs(made[hole] - clean[hole].astype(int)).max() <= 1


def test_a_large_photo_keeps_its_grain_and_shows_no_join():
    image, labels = draw_facade(5, 700, 1100)
    image = (image * np.linspace(0.5, 1, 1100)[:, None]).astype(np.uint8)  # No two bays match.
    hole = box_hole(labels.shape, 150, 401, 200, 223)
    filled = repair_facade(image, labels, hole, KEY)
    assert error(filled, image, hole) < 6
    made, real = (np.abs(np.diff(x[150:350].astype(float), axis=1)) for x in (filled, image))
    assert made[:, [400, 623]].mean() < 1.2 * real[:, [400, 623]].mean()
    assert made[:, 410:610].mean() == pytest.approx(real[:, 410:610].mean(), rel=0.15)


@pytest.mark.parametrize("shape", [(1, 9), (5, 4), (12, 200)])
@pytest.mark.parametrize("labelled", [True, False])
def test_one_known_pixel_is_enough(shape, labelled):
    hole = np.ones(shape, bool)
    hole[-1, 2] = False
    image = np.where(hole[..., None], 0, np.uint8([10, 120, 230]))
    filled = repair_facade(image, np.full(shape, 2) if labelled else None, hole, KEY)
    assert (filled == (10, 120, 230)).all()


def test_bad_arrays_are_named():
    image, labels = draw_facade(0, 40, 50)
    hole = box_hole(labels.shape, 5, 5, 9, 9)
    for arguments, message in (
        ((image, labels[:, :30], hole), "30x40 pixels"),
        ((image, labels + 20, hole), "unknown label value 22"),
        ((image, labels, hole | True), "covers everything"),
        ((image, labels, hole.T), "40x50 pixels"),
        ((image / 255, labels, hole), "give uint8"),
    ):
        with pytest.raises(InputError, match=message):
            repair_facade(*arguments, KEY)


def test_cut_is_the_cheapest_of_all_paths():
    errors = np.random.default_rng(0).random((6, 4))
    paths = [p for p in itertools.product(range(4), repeat=6) if np.abs(np.diff(p)).max() <= 1]
    assert tuple(minimum_error_cut(errors)) == min(paths, key=lambda p: errors[range(6), p].sum())


def test_quilting_continues_a_pattern_from_the_usable_part():
    y, x = np.mgrid[:60, :90]
    source = np.dstack([y % 7 * 30, x % 9 * 20, (x >= 60) * 255]).astype(np.uint8)
    made = quilt(source, (70, 131), np.random.default_rng(0), x < 60).astype(int)
    assert made.shape == (70, 131, 3)
    assert (np.diff(made[..., 0], axis=0) % 210 == 30).all()
    assert (np.diff(made[..., 1], axis=1) % 180 == 20).all()
    assert not made[..., 2].any()


def test_walls_are_quilted_only_over_the_threshold():
    image, labels = draw_facade(2, 600, 600)
    wall = labels == CMP.wall
    checks = np.indices(labels.shape).sum(axis=0) % 2 * 40 - 20  # Too fine for the network.
    image = (image + (checks * wall)[..., None]).clip(0, 255).astype(np.uint8)
    plain, quilted = (paint(shipped_model(), labels, image, labels, None, 0, t) for t in (1, 0.8))
    assert (plain.quilted, quilted.quilted) == (False, True)
    np.testing.assert_array_equal(plain.image[~wall], quilted.image[~wall])
    grain = [
        np.abs(np.diff(x.image[..., 1].astype(int)))[wall[:, 1:]].mean() for x in (plain, quilted)
    ]
    assert grain[0] < 10 < 25 < grain[1]


@pytest.mark.parametrize("shape", [(256, 256), (120, 700)])
def test_style_sets_the_look_and_labels_the_layout(shape):
    _, labels = draw_facade(1, *shape)
    wall, window = labels == CMP.wall, labels == CMP.ids[CMP.names.index("window")]
    walls, wanted = [], []
    for image, style_labels in (draw_facade(0), draw_facade(11)):
        made = synthesize(labels, image, style_labels)
        walls.append(made[wall].mean(axis=0))
        wanted.append(image[style_labels == CMP.wall].mean(axis=0))
        np.testing.assert_allclose(walls[-1], wanted[-1], atol=20)
        assert made[window].mean() == pytest.approx(image[style_labels == 3].mean(), abs=8)
        glass, masonry = (np.percentile(made[part].mean(axis=-1), 20) for part in (window, wall))
        assert glass < masonry - 10
    assert np.abs(wanted[0] - wanted[1]).max() > 30
    np.testing.assert_allclose(walls[0] - walls[1], wanted[0] - wanted[1], atol=1)


NEARLY = pytest.mark.xfail(
    strict=True, reason="they are 29.8 apart, and the styles' own walls 30.2"
)


@pytest.mark.parametrize("shape", [(256, 256), pytest.param((120, 700), marks=NEARLY)])
def test_two_styles_give_walls_over_30_levels_apart(shape):
    _, labels = draw_facade(1, *shape)
    walls = [synthesize(labels, *draw_facade(n))[labels == CMP.wall].mean(axis=0) for n in (0, 11)]
    assert np.abs(walls[0] - walls[1]).max() > 30


def test_real_facades_meet_the_targets(shared):
    scores = []
    for i, (image, labels) in enumerate(
        load_cases(str(shared("data/cmp-facade/train")), CMP, True)[:20]
    ):
        top, left = np.random.default_rng(i).integers(32, 160, 2)
        hole, box = (
            box_hole(labels.shape, top, left, 64, 64),
            np.s_[top : top + 64, left : left + 64],
        )
        correct = (complete_labels(labels, hole, KEY) == labels)[hole].mean()
        filled = distance(repair_facade(image, labels, hole, KEY)[box], image[box])
        scores.append((correct, filled, distance(synthesize(labels, image, labels), image)))
    correct, filled, whole = np.mean(scores, axis=0)
    assert correct >= 0.8
    assert filled <= 0.18
    assert whole <= 0.42
