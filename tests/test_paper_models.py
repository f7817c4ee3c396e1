"""A model with its paper's architecture, at a tiny width, works in its verb.

FrankenGAN's nine are in tests/detail/test_paper_chains.py.
"""

import json
import pkgutil

import jax
import numpy as np
import pytest

from tests.test_paper_configs import HOUSE, report_of
from urbanjax import detail
from urbanjax.additions import additions
from urbanjax.cli.main import main
from urbanjax.data.records import glimpse
from urbanjax.io import load_mesh, save_mesh
from urbanjax.io.images import load_image, save_image
from urbanjax.pretrained import save_model
from urbanjax.recipes import build_recipe
from urbanjax.texture import evaluation
from urbanjax.training.configs import flatten, load_config
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural import generate_city
from urbanjax.urban.procedural.facades import draw_facade


@pytest.fixture
def untrained(tmp_path):
    def folder(name):
        """`tiny`, with every switch as `paper` has it."""
        paper = flatten(load_config(f"{name}:paper").to_dict())
        config = load_config(f"{name}:tiny", {k: v for k, v in paper.items() if type(v) is bool})
        recipe, rng = build_recipe(config), np.random.default_rng(0)
        with glimpse(2):
            batch = recipe.dataset("train", 0).batch(1)[0]
        shapes = jax.eval_shape(recipe.init, jax.random.key(0), batch)

        def drawn(path, leaf):
            values = rng.normal(0, 0.2, leaf.shape).astype(leaf.dtype)
            return np.abs(values) + 1 if "var" in jax.tree_util.keystr(path[-1:]) else values

        save_model(tmp_path / name, recipe.export(jax.tree.map_with_path(drawn, shapes)), "")
        return tmp_path / name

    return folder


@pytest.mark.parametrize("name", ["put", "cut"])
def test_texture(tmp_path, untrained, name):
    save_mesh(tmp_path / "house.obj", HOUSE)
    flags = "--config=texture:paper", "--config.texel_size=0.5", "--config.most_viewpoints=2"
    flags += (f"--model={untrained(name)}",)
    report = report_of(tmp_path, "a.glb", "texture", tmp_path / "house.obj", *flags)
    assert report["additions"] == [] and report["coverage"]["painted_by_network"] > 0.1


def test_sculpt(tmp_path, untrained):
    flags = f"--model={untrained('alis')}", f"--fine-model={untrained('normals')}"
    report = report_of(tmp_path, "a.ply", "sculpt", "--config=sculpt:paper", "--size=20x20", *flags)
    assert report["additions"] == []
    vertices = load_mesh(tmp_path / "a.ply").vertices
    assert np.isfinite(vertices).all() and np.ptp(vertices[:, 2]) > 0


def test_repair(tmp_path, untrained):
    image, labels = draw_facade(0)
    hole = np.zeros(labels.shape, np.uint8)
    hole[90:150, 80:160] = 255
    for name, picture in (("photo", image), ("labels", CMP.paint(labels)), ("mask", hole)):
        save_image(tmp_path / f"{name}.png", picture)
    flags = [f"--{name}={tmp_path / name}.png" for name in ("labels", "mask")]
    flags += ["--config=repair:paper", f"--model={untrained('sean')}"]
    report = report_of(tmp_path, "a.png", "repair", tmp_path / "photo.png", *flags)
    assert (report["additions"], report["method"]) == ([], "network")
    assert (load_image(tmp_path / "a.png") != image)[hole > 0].mean() > 0.9


def scores_of(capsys, *arguments):
    assert main(["evaluate", *map(str, arguments), "--count=4"]) == 0
    return json.loads(capsys.readouterr().out)


def test_neurosculpts_baseline_is_scored_like_a_stage(tmp_path, untrained, capsys):
    save_mesh(tmp_path / "lod2.obj", generate_city(1, (2, 2)).mesh)
    flags = f"--baseline={tmp_path / 'lod2.obj'}", f"--partner={untrained('normals')}"
    scores = scores_of(capsys, untrained("alis"), *flags, "--patches=4", "--side=60")
    assert scores["upright_baseline"] > 0.95 > scores["upright_coarse"]
    stages = (
        {key.removesuffix(end) for key in scores if key.endswith(end)}
        for end in ("_baseline", "_fine")
    )
    assert next(stages) == next(stages)


@pytest.mark.parametrize(
    ("recipe", "verb", "flags"),
    [("put", "texture", ["--photos=synthetic"]), ("alis", "sculpt", ["--side=60"])],
)
def test_evaluate_can_leave_out_our_additions(untrained, monkeypatch, recipe, verb, flags):
    class Asked(BaseException):
        pass

    def stop(*arguments):
        paper = pkgutil.resolve_name(f"urbanjax.{verb}.settings:PAPER")
        raise Asked(additions(next(x for x in arguments if type(x).__name__ == "Settings"), paper))

    monkeypatch.setattr(f"urbanjax.{verb}.evaluation.{verb}", stop)
    command = ["evaluate", str(untrained(recipe)), *flags]
    for alone in (False, True):
        with pytest.raises(Asked) as asked:
            main(command + ["--paper"] * alone)
        assert bool(asked.value.args[0]) != alone


def test_puts_frankengan_row_scores_the_detailed_town(untrained, capsys, monkeypatch):
    asked, shown, view = [], [], evaluation.textured_view

    def detailed(mesh, settings, networks):
        asked.append(settings)
        return detail.Detailed(HOUSE, {}, [], {})

    monkeypatch.setattr(detail, "detail", detailed)
    monkeypatch.setattr(evaluation, "textured_view", lambda *x: shown.append(x[0].mesh) or view(*x))
    scores = scores_of(capsys, untrained("put"), "--photos=synthetic", "--frankengan")
    assert asked[0].super_resolution and not asked[0].door_rule and "blend" not in scores
    assert len(shown) == scores["viewpoints"] and all(mesh is HOUSE for mesh in shown)
