import numpy as np

from urbanjax.data.paintings import facades
from urbanjax.data.scenes_in_photos import blank_margins
from urbanjax.io.images import save_image
from urbanjax.training.configs import load_config
from urbanjax.urban.elements import CMP_ID
from urbanjax.urban.labels import CMP

RNG = np.random.default_rng(0)


def house():
    """Storeys of 60 pixels, which is the painter's scale, with the highest windows at row 70."""
    labels = np.full((260, 200), CMP_ID["facade"])
    for top in (70, 130, 190):
        for left in (30, 90, 150):
            labels[top : top + 30, left : left + 20] = CMP_ID["window"]
    return labels


def opened(folder, maps, trimmed=True):
    for index, labels in enumerate([house(), *maps]):  # The first is for validation.
        save_image(folder / f"{index}.jpg", RNG.integers(90, 170, (*labels.shape, 3), np.uint8))
        save_image(folder / f"{index}.png", np.array(CMP.colours, np.uint8)[CMP.indices(labels)])
    changes = {"data.photos": str(folder), "data.masked": False, "data.trimmed": trimmed}
    return facades.open_facades(load_config("painter:tiny", changes).data, "train")


def test_only_an_even_grey_at_the_edge_is_a_margin():
    photo = RNG.integers(0, 256, (120, 120, 3), np.uint8)
    photo[:30, :30] = photo[50:80, 50:80] = 128
    photo[90:, 90:] = 200, 170, 90
    blank = blank_margins(photo)
    assert blank[:30, :30].all()
    assert not blank[40:].any() and not blank[:, 40:].any()


def test_a_photo_ends_at_its_eaves_or_just_over_its_windows(tmp_path):
    roofed = house()
    roofed[50:56], roofed[10:30, 92:108] = CMP_ID["molding"], CMP_ID["window"]
    slip = np.where(house() == CMP_ID["facade"], CMP_ID["shop"], house())
    maps = house(), roofed, slip
    assert [f.photo.shape[:2] for f in opened(tmp_path, maps)] == [(198, 200), (210, 200)]
    assert [f.photo.shape[:2] for f in opened(tmp_path, maps, False)] == [(260, 200)] * 3
