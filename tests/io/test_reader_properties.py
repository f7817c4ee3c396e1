"""What holds for every reader, on seeded random towns and seeded damage."""

import codecs
import re

import numpy as np
import pytest

from tests.io import towns
from urbanjax.errors import InputError
from urbanjax.io import convert_mesh, load_mesh

every_format = pytest.mark.parametrize("suffix", towns.WRITERS)
OUTPUTS = (".glb", ".obj", ".ply", ".city.json")


@every_format
@pytest.mark.parametrize("seed", range(4))
def test_a_random_town_keeps_its_measures_through_any_conversion(saved, caplog, suffix, seed):
    houses, area, volume = towns.random_town(np.random.default_rng(seed))
    source = saved(f"town{suffix}", towns.WRITERS[suffix](houses))
    out = source.with_name(f"out{OUTPUTS[seed]}")
    corners = np.concatenate([house.corners for house in houses])
    corners[:, 2] -= towns.PLACE[2] if suffix == ".osm" else 0

    for mesh, name in ((convert_mesh(source, out), source.name), (load_mesh(out), out.name)):
        assert mesh.areas.sum() == pytest.approx(area, rel=1e-4)
        assert towns.volume(mesh) == pytest.approx(volume, rel=1e-4)
        apart = np.linalg.norm(mesh.world_vertices[:, None] - corners, axis=2)
        assert apart.min(axis=0).max() < 2e-4 and apart.min(axis=1).max() < 2e-4
        if suffix != ".ply" and not name.endswith(".ply"):
            ways = [f"way/{i + 1}" for i in range(len(houses))]
            assert list(mesh.object_ids) == (ways if suffix == ".osm" else [h.name for h in houses])
    assert not caplog.records


SAVED_AS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines around": lambda text: f"\n{text}\n\n".encode(),
}


@every_format
@pytest.mark.parametrize("way", SAVED_AS)
def test_how_a_file_was_saved_makes_no_difference(saved, tmp_path, suffix, way):
    text = towns.WRITERS[suffix]([towns.house()])
    clean = load_mesh(saved(f"clean{suffix}", text))
    path = tmp_path / "Mes données" / f"Köln süd{suffix.upper()}"
    path.parent.mkdir()
    path.write_bytes(SAVED_AS[way](text))
    mesh = load_mesh(path)
    np.testing.assert_array_equal(
        mesh.world_vertices[mesh.faces], clean.world_vertices[clean.faces]
    )
    assert (mesh.object_ids, mesh.crs, mesh.records) == (clean.object_ids, clean.crs, clean.records)


@pytest.mark.parametrize(("encoding", "name"), [("Shift_JIS", "東京駅"), ("ISO-8859-2", "Łódź")])
def test_xml_is_read_in_the_code_page_that_it_declares(tmp_path, caplog, encoding, name):
    text = towns.citygml([towns.house(name)]).replace("UTF-8", encoding)
    for actual in (encoding, "utf-8"):
        (tmp_path / "a.gml").write_bytes(text.encode(actual))
        assert load_mesh(tmp_path / "a.gml").object_ids == (name,)
    assert not caplog.records


@pytest.mark.parametrize("suffix", [".gltf", ".gml", ".geojson", ".osm"])
def test_every_cut_is_refused(tmp_path, suffix):
    data, path = towns.WRITERS[suffix]([towns.house()]).encode(), tmp_path / f"a{suffix}"
    for length in np.random.default_rng(0).integers(0, len(data) - 1, 60):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=rf"^{re.escape(str(path))}: .+; .+$"):
            load_mesh(path)


@every_format
@pytest.mark.filterwarnings("error")
def test_a_changed_word_gives_a_sound_result_or_one_line(saved, tmp_path, suffix):
    rng = np.random.default_rng(0)
    words = re.split(r'("[^"]*"|[-\w.]+)', towns.WRITERS[suffix]([towns.house()]))
    others = ["", "0", "-1", "1e9", "1e999", "NaN", "null", "[]", "{}", '""', '"-1"', '"nan"']
    refused = 0
    for _ in range(120):
        changed = list(words)
        changed[2 * rng.integers(len(words) // 2) + 1] = rng.choice(others)
        path = saved(f"a{suffix}", "".join(changed))
        try:
            mesh = convert_mesh(path, tmp_path / "out.city.json")
        except InputError as error:
            refused += 1
            assert re.fullmatch(rf"{re.escape(str(path))}: .+; .+", str(error))
        else:
            assert np.isfinite(mesh.areas).all() and mesh.areas.sum() > 0
    assert 0 < refused < 120
