import json

import numpy as np
import pytest
from PIL import Image

from urbanjax.cli.main import main
from urbanjax.data.label_files import load_labels, load_mask, load_palette, save_labels
from urbanjax.errors import InputError
from urbanjax.io.images import load_image
from urbanjax.io.images.profiles import matrix_profile
from urbanjax.repair.evaluation import mean_colours
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.facades import draw_facade

IMAGE, LABELS = draw_facade(5, 120, 170)
HOLE = np.zeros(LABELS.shape, bool)
HOLE[30:60, 70:100] = True
USUAL = "photo.png --labels labels.png --mask mask.png"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("photo.png", np.where(HOLE[..., None], np.uint8([0, 255, 0]), IMAGE))
    save("mask.png", np.uint8(255) * HOLE)
    save_labels("labels.png", LABELS, CMP)


def save(name, pixels, **options):
    Image.fromarray(pixels).save(name, **options)


def repair(words):
    assert main(["repair", *words.split(), "--out", "out.png"]) == 0
    with open("out.report.json") as file:
        return load_image("out.png"), json.load(file)


def check(made, truth=IMAGE, limit=12):
    np.testing.assert_array_equal(made[~HOLE], truth[~HOLE])
    assert np.abs(made - truth.astype(float))[HOLE].mean() < limit


@pytest.mark.parametrize(
    ("words", "method", "labelled"),
    [
        (USUAL, "patches", True),
        ("photo.png --mask mask.png --no-auto-labels", "patches", False),
        (USUAL + " --method network", "network", True),
    ],
)
def test_fills_and_reports(words, method, labelled):
    made, report = repair(words)
    # Patches copy the repeats exactly. The network paints them, and is held to the flat fill.
    flat = np.abs(mean_colours(IMAGE, LABELS) - IMAGE.astype(float))[HOLE].mean()
    check(made, limit=0.8 * flat if method == "network" else 12)
    assert (report["method"], report["labelled"], report["hole_pixels"]) == (method, labelled, 900)
    assert load_image("out.preview.png").std() > 20
    if labelled:
        assert (load_labels("out.completed.png", CMP) == LABELS)[HOLE].mean() > 0.9


def test_missing_labels_are_guessed_and_marked():
    made, report = repair("photo.png --mask mask.png")
    check(made)
    assert report["labelled"] and report["model_labelled"]


@pytest.mark.parametrize("kind", ["grey", "16-bit", "RGBA", "EXIF"])
def test_photos_as_people_save_them(kind):
    grey, exif = IMAGE[..., 1], Image.Exif()
    exif[0x0112] = 6
    pixels = {
        "grey": grey,
        "16-bit": grey.astype(np.uint16) * 257,
        "RGBA": np.dstack([IMAGE, np.full_like(grey, 255)]),
        "EXIF": np.rot90(IMAGE),
    }[kind]
    save("photo.png", pixels, **({"exif": exif} if kind == "EXIF" else {}))
    check(repair(USUAL)[0], IMAGE if pixels.ndim == 3 else np.dstack([grey] * 3))


@pytest.mark.parametrize(
    ("name", "dtype", "white"), [("out.png", np.uint16, 65535), ("out.tif", np.float32, 1)]
)
def test_a_deep_photo_keeps_its_samples(name, dtype, white):
    grain = np.random.default_rng(0).uniform(0, 0.4, HOLE.shape)
    samples = ((IMAGE[..., 1].clip(0, 254) + grain) * white / 255).astype(dtype)
    Image.fromarray(samples).save("photo.dat", "TIFF")
    assert main(["repair", "photo.dat", *USUAL.split()[1:], "--out", name]) == 0
    made = np.array(Image.open(name))
    np.testing.assert_array_equal(made[~HOLE], samples[~HOLE], strict=True)
    assert np.abs(made - samples.astype(float))[HOLE].mean() < 12 * white / 255


def test_a_photo_keeps_its_colour_profile():
    profile = matrix_profile(1.8, (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06))
    save("photo.png", IMAGE, icc_profile=profile)
    check(repair(USUAL)[0], load_image("photo.png"))
    assert Image.open("out.png").info["icc_profile"] == profile
    check(np.array(Image.open("out.png")))


@pytest.mark.parametrize("name", ["photo.jpg", "photo.png"])
def test_an_occluders_rim_does_not_tint_the_fill(name):
    """The PNG is the JPEG saved again, so only its pixels tell of the rim."""
    wall, tree = np.uint8([190, 110, 80]), np.hypot(*(np.indices(HOLE.shape).T - (60, 80)).T) < 25
    save("photo.jpg", np.where(tree[..., None], np.uint8([30, 160, 40]), wall), quality=85)
    save("photo.png", load_image("photo.jpg"))
    save("mask.png", tree)
    made, report = repair(f"{name} --mask mask.png --no-auto-labels")
    np.testing.assert_array_equal(made[~tree], load_image(name)[~tree])
    np.testing.assert_allclose(np.median(made[tree], axis=0), wall, atol=3)
    assert report["rim_pixels"] > 150


@pytest.mark.parametrize("paint", [(0, 0, 0, 0), (255, 0, 255, 255)])
def test_the_mask_may_be_the_photo_erased_or_painted(paint):
    copy = np.array(Image.open("photo.png").convert("RGBA"))
    save("mask.png", np.where(HOLE[..., None], np.uint8(paint), copy))
    check(repair(USUAL)[0])


def test_transparent_pixels_are_the_hole_or_else_stay_transparent():
    save("photo.png", np.dstack([IMAGE * ~HOLE[..., None], np.uint8(255) * ~HOLE]))
    check(repair("photo.png")[0])
    alpha = np.full(HOLE.shape, 255, np.uint8)
    alpha[:10] = 0
    save("photo.png", np.dstack([IMAGE, alpha]))
    check(repair(USUAL)[0])
    np.testing.assert_array_equal(np.array(Image.open("out.png"))[..., 3], alpha)


def test_a_soft_erasers_edge_is_filled_too_and_a_style_changes_only_the_hole():
    alpha = np.uint8(255) * ~HOLE
    alpha[30:60, 70:73] = 60, 120, 180
    save("erased.png", np.dstack([load_image("photo.png"), alpha]))
    check(repair("erased.png --no-auto-labels")[0])
    assert Image.open("out.png").mode == "RGB"
    save("style.png", IMAGE)
    made, report = repair(
        "erased.png --labels labels.png --style style.png --style-labels labels.png"
    )
    check(made, limit=40)
    assert report["method"] == "network"


def test_a_palettes_names_are_tidied_and_its_numbers_checked(tmp_path):
    path = tmp_path / "palette.json"
    text = '{"classes": [{"id": 1, "name": " fene\\u0302tre ", "colour": [0, 0, 255]}]}'
    path.write_text(text)
    assert load_palette(path).names == ("fen\u00eatre",)
    path.write_text(text.replace("255", "Infinity"))
    with pytest.raises(InputError, match="is no palette"):
        load_palette(path)


def test_masks_as_people_save_them():
    ones, white = HOLE.astype(np.uint8), np.uint8(255) * HOLE
    forms = [HOLE, ones, white, ones.astype(np.uint16), white.astype(np.uint16) * 257]
    forms += [np.dstack(planes) for planes in ([white, ones, ones], [0 * ones] * 3 + [white])]
    for pixels in (*forms, np.dstack([white] * 3 + [white | 255])):
        save("mask.png", pixels)
        np.testing.assert_array_equal(load_mask("mask.png"), HOLE)
    save("mask.jpg", white)
    np.testing.assert_array_equal(load_mask("mask.jpg"), HOLE)
    Image.fromarray(ones).convert("P").save("mask.png")
    np.testing.assert_array_equal(load_mask("mask.png"), HOLE)


def test_labels_as_people_save_them():
    colours, foreign = Image.fromarray(CMP.paint(LABELS)), Image.fromarray(LABELS)
    foreign.putpalette(np.random.default_rng(0).bytes(768))
    plain = [Image.fromarray(LABELS.astype(dtype)) for dtype in (np.uint8, np.uint16)]
    for picture in (
        colours,
        colours.convert("RGBA"),
        colours.quantize(),
        foreign,
        *plain,
        plain[0].convert("RGB"),
    ):
        picture.save("labels.png")
        np.testing.assert_array_equal(load_labels("labels.png", CMP), LABELS)


@pytest.mark.parametrize("occluder", ["13", "#00ff00", "shop", "tree --palette palette.json"])
def test_occluders_make_the_hole(occluder):
    rows = [*zip(CMP.ids, CMP.names, CMP.colours, strict=True), (13, "tree", (0, 255, 0))]
    with open("palette.json", "w", encoding="utf-8-sig") as file:
        json.dump({"classes": [{"id": i, "name": n, "color": c} for i, n, c in rows]}, file)
    labels = np.where(HOLE, np.uint8(12 if occluder == "shop" else 13), LABELS)
    painted = np.where(HOLE[..., None], np.uint8([0, 255, 0]), CMP.paint(LABELS))
    save("labels.png", painted if occluder.startswith("#") else labels)
    check(repair(f"photo.png --labels labels.png --occluders {occluder}")[0])


def test_kept_labels_decide_what_fills_the_hole():
    save_labels("labels.png", np.where(HOLE, CMP.wall, LABELS), CMP)
    windows = HOLE & (LABELS == 3)
    completed, kept = (repair(USUAL + extra)[0] for extra in ("", " --keep-labels"))
    assert kept[windows].mean() > completed[windows].mean() + 20


@pytest.mark.parametrize(
    "words", ["labels.png", "--labels labels.png", "photo.png --labels labels.png"]
)
@pytest.mark.parametrize("labelled", [True, False])
def test_labels_and_a_style_make_a_facade(words, labelled):
    style, style_labels = draw_facade(11, 200, 150)
    save("style.jpg", style)
    if labelled:
        save_labels("style.png", style_labels, CMP)
    made, report = repair(f"{words} --style style.jpg")
    wall = style[style_labels == CMP.wall].mean(axis=0)
    np.testing.assert_allclose(made[CMP.wall == LABELS].mean(axis=0), wall, atol=20)
    assert (report["style_labels"] == "given") == labelled


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (USUAL + " --labels small.png", "small.png: is 85x60 pixels, but its photo is 170x120"),
        (USUAL + " --mask small.png", "small.png: is 85x60 pixels"),
        (USUAL + " --labels odd.png", "odd.png: has the unknown label value 77"),
        (USUAL + " --labels photo.png", "photo.png: has the unknown label colour"),
        (USUAL + " --mask full.png", "full.png: covers everything"),
        (USUAL + " --occluders tree", "no class 'tree'"),
        (USUAL + " --palette mask.png", "mask.png"),
        (USUAL + " --quilt-threshold 7", "give 0 to 1"),
        (USUAL + " --model alis", "name a model that paints facades"),
        (USUAL + " --out mask.png", "mask.png: is an input"),
        (USUAL + " --out out.glb", "name a .png or .jpg"),
        ("photo.png --no-find", "has no hole to fill"),
        ("photo.png --mask mask.png --method network --no-auto-labels", "give --labels"),
        ("gone.png --mask mask.png", "gone.png: no such file"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, words, message):
    save("small.png", LABELS[::2, ::2])
    save("odd.png", np.where(LABELS == 3, np.uint8(77), LABELS))
    save("full.png", np.ones_like(LABELS))
    assert main(["repair", "--out", "out.png", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.glob("out*"))
