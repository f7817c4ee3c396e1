"""The mender: what it is shown, what it may change, and that it beats the patches it mixes."""

import jax
import numpy as np
import pytest

from urbanjax.data import holed_facades
from urbanjax.nets.mender import FACTS, Mender
from urbanjax.pretrained.mender_model import initial_params
from urbanjax.recipes import EvaluationOptions
from urbanjax.repair import Facade, Settings, repair_picture
from urbanjax.repair.hole_scores import of_mender
from urbanjax.repair.mending import shipped_mender
from urbanjax.solvers.filling import pieces
from urbanjax.solvers.filling.patches import Move
from urbanjax.training.configs import load_config
from urbanjax.urban.procedural.facades import draw_facade

KEY = jax.random.key(0)


def test_a_piece_and_its_facts_are_those_of_its_move():
    rng = np.random.default_rng(0)
    photo, labels = rng.integers(256, size=(20, 30, 3), dtype="u1"), rng.integers(3, size=(20, 30))
    known, usable = rng.random((2, 20, 30)) < 0.8
    moves = [pieces.STAY, Move(-6, 9, False), Move(2, 35, True)]
    box, offers = pieces.window((3, 14), 12), np.zeros((0, 6), "f4")
    found = pieces.gather(photo, known, labels, offers, moves, box, usable)
    expected = np.zeros((3, 3, 3, 3))
    for k, i, j in np.ndindex(3, 12, 12):
        y, x = 3 + i + moves[k].dy, moves[k].dx + (14 + j) * (-1 if moves[k].mirrored else 1)
        at = np.clip(y, 0, 19), np.clip(x, 0, 29)
        inside = at == (y, x) and usable[at]
        assert (found["pieces"][k, i, j] == photo[at]).all()
        marks = inside, inside and known[at], labels[at] != labels[3 + i, 14 + j]
        expected[k, i // 4, j // 4] += np.array(marks) / 16
    np.testing.assert_array_equal(found["facts"][..., :3], expected)


def test_favourites_are_the_moves_that_the_windows_own_blocks_like():
    offers = [(50, 50, 0, 7, 0, 0.9), (40, 50, 0, 9, 0, 0.6), (60, 50, 0, 9, 0, 0.6)]
    offers = np.float32([*offers, (300, 50, 1, 1, 0, 1.0)])
    moves = pieces.favourites(offers, pieces.window((2, 2), 96), 4)
    assert [move.dx for move in moves] == [0, 9, 7, 0]


def test_the_order_of_the_pieces_does_not_matter():
    network, rng = Mender(4, (4, 4)), np.random.default_rng(0)
    params = jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape), initial_params(network, KEY))
    stack, facts = rng.uniform(-1, 1, (1, 4, 16, 16, 3)), rng.random((1, 4, 4, 4, FACTS))
    known = rng.random((1, 16, 16, 1)) < 0.5
    first, second = (
        jax.jit(network.apply)({"params": params}, stack[:, order], facts[:, order], known)[0]
        for order in ([0, 1, 2, 3], [0, 3, 1, 2])
    )
    np.testing.assert_allclose(first, second, atol=1e-4)
    np.testing.assert_allclose(known * first, known * stack[:, 0], atol=1e-6)
    assert np.abs(first - stack[:, 0]).max() > 0.1


def test_a_training_example_shows_nothing_of_its_hole():
    options, rng = load_config("mender:tiny").data, np.random.default_rng
    (record,) = holed_facades._holed(0, 48, 1)
    wiped = record | {"photo": record["photo"] * (record["hole"] == 0)[..., None]}
    first, second = (holed_facades._example(x, rng(0), options) for x in (record, wiped))
    assert [name for name in first if not np.array_equal(first[name], second[name])] == ["photo"]
    known = first["known"][..., 0]
    np.testing.assert_array_equal(first["pieces"][0][known], first["photo"][known])


@pytest.mark.parametrize("shape", [(200, 260), (610, 903)])
def test_it_runs_by_default_and_reads_only_what_is_usable(shape):
    image, labels = draw_facade(4, *shape)
    y, x = np.indices(shape) / np.array(shape)[:, None, None]
    hole = (np.hypot(y - 0.4, x - 0.4) < 0.25) | ((y > 0.9) & (x < 0.1))
    usable = x + y < 1.5
    junk = np.where((usable & ~hole)[..., None], image, np.uint8([255, 0, 255]))
    made, again, plain = (
        repair_picture(Facade(photo, labels), hole, KEY, Settings(method), usable=usable)
        for photo, method in ((image, None), (junk, None), (image, "patches"))
    )
    assert (made.report["mended"], plain.report["mended"]) == (True, False)
    np.testing.assert_array_equal(made.image[hole], again.image[hole])
    np.testing.assert_array_equal(made.image[~hole], image[~hole])
    assert (made.image != plain.image)[hole].mean() > 0.2


def test_it_beats_its_patches_on_real_facades(shared):
    options = EvaluationOptions(count=12)
    model = shipped_mender()
    data = {"data": {"facades": str(shared("data/cmp-facade/train"))}}
    scores = of_mender(model.replace(training={"config": data}), options)
    assert scores["lpips"] < 0.97 * scores["lpips_patches"]
    assert scores["psnr"] > scores["psnr_patches"]
