import numpy as np
import pytest

from urbanjax.data import ground_floors
from urbanjax.data.paintings import facades
from urbanjax.errors import InputError
from urbanjax.io.images import save_image
from urbanjax.training.configs import load_config
from urbanjax.urban.elements import CMP_ID
from urbanjax.urban.procedural.facades import draw_facade

# On a photo 5 m high and 10 m wide: a window, one with a poster, a wide one, a door and a sign.
LINES = """0 0.1 0.5 0.1 0.38
0 0.3 0.5 0.1 0.38
4 0.3 0.5 0.04 0.1
0 0.6 0.5 0.3 0.38
5 0.9 0.7 0.1 0.46
3 0.5 0.1 0.4 0.1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_boxes_give_the_scale_the_openings_and_the_signs(tmp_path, encoding):
    (tmp_path / "a.txt").write_text(LINES + "\n", encoding, newline="\r\n")
    boxes = ground_floors.read_boxes(tmp_path / "a.txt")
    assert ground_floors.height_of(boxes) == pytest.approx(5)
    guessed = np.full((100, 200), CMP_ID["window"])
    guessed[:, 160:165] = CMP_ID["pillar"]
    labels, signs = ground_floors.with_boxes(guessed, boxes)
    names = "window", "facade", "shop", "shop", "pillar", "door"
    assert labels[60, [20, 40, 60, 120, 162, 180]].tolist() == [CMP_ID[name] for name in names]
    assert signs[5:15, 60:140].all() and signs.sum() == 800


@pytest.mark.parametrize("line", ["0 0.5 0.5", "9 .5 .5 .1 .1", "0 120 80 30 40", "0 .5 .5 nan .1"])
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "a.txt").write_text(f"{LINES}{line}")
    with pytest.raises(InputError, match=r"a\.txt: line 7 is no box"):
        ground_floors.read_boxes(tmp_path / "a.txt")


def test_the_painter_draws_from_them_too(tmp_path):
    options = load_config("painter:tiny", {"data.ground_floors": str(tmp_path)}).data
    save_image(tmp_path / "a.jpg", draw_facade(0, 150, 300)[0])
    with pytest.raises(InputError, match="no photo with boxes"):
        facades.dataset(options, "validation", 0)
    (tmp_path / "a.txt").write_text(LINES)
    examples = facades.dataset(options, "validation", 0)
    count = len(facades.open_facades(options, "validation")) + 1
    (own,) = facades._ground_floors(str(tmp_path), 0.05, "validation")
    assert own.photo.shape[1] == 200
    assert sum(np.array_equal(examples[i]["style"][21:], own.style[21:]) for i in range(count)) == 1
