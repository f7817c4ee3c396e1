"""Where the modules and names of earlier releases are now, and the importer that finds them.

A moved module is the very same object under both of its names. All paths are within `urbanjax`.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

# A released module, and today's. A package takes its modules along.
MODULES = {
    "align.keyframes": "align.scene",
    "cli.evaluate": "cli.training.evaluate",
    "cli.export": "cli.training.export",
    "cli.import_model": "cli.training.import_model",
    "cli.sweep": "cli.training.sweep",
    "cli.train": "cli.training.train",
    "detail.buildings": "urban.buildings",
    "detail.dormers": "detail.fronts",
    "detail.facade_chain": "detail.chains.facades",
    "detail.finishing": "detail.chains.super_resolution",
    "detail.regularisers": "detail.chains.regularisers",
    "detail.roof_chain": "detail.chains.roofs",
    "detail.window_chain": "detail.chains.windows",
    "detail.window_layout": "detail.chains.window_layout",
    "geometry.coarse": "urban.coarse",
    "geometry.conditioning": "views.conditioning",
    "geometry.elements": "urban.elements",
    "geometry.finishes": "views.finishes",
    "geometry.grey": "views.grey",
    "geometry.heightmaps": "urban.heightmaps",
    "geometry.hints": "views.hints",
    "geometry.labels": "urban.labels",
    "geometry.masses": "urban.masses",
    "geometry.normal_maps": "views.normal_maps",
    "geometry.paving": "urban.paving",
    "geometry.pieces": "urban.buildings",
    "geometry.procedural": "urban.procedural",
    "geometry.sheets": "urban.sheets",
    "geometry.terrain": "urban.terrain",
    "geometry.viewpoints": "urban.viewpoints",
    "geometry.walls": "urban.walls",
    "io.citygml": "io.cities.citygml",
    "io.citygml_appearance": "io.cities.citygml_appearance",
    "io.citygml_attributes": "io.cities.citygml_attributes",
    "io.cityjson": "io.cities.cityjson",
    "io.cityjson_objects": "io.cities.cityjson_objects",
    "io.cityjson_schema": "io.cities.cityjson_schema",
    "io.cityjson_writer": "io.cities.cityjson_writer",
    "io.colmap": "io.cameras.colmap",
    "io.companions": "io.meshes.companions",
    "io.footprints": "io.cities.footprints",
    "io.geojson": "io.cities.geojson",
    "io.glb_reader": "io.meshes.glb_reader",
    "io.glb_writer": "io.meshes.glb_writer",
    "io.gml_geometry": "io.cities.gml_geometry",
    "io.lenses": "io.cameras.lenses",
    "io.nerfstudio": "io.cameras.nerfstudio",
    "io.no_data": "io.cities.no_data",
    "io.obj_reader": "io.meshes.obj_reader",
    "io.obj_writer": "io.meshes.obj_writer",
    "io.osm": "io.cities.osm",
    "io.plausibility": "io.meshes.plausibility",
    "io.ply": "io.meshes.ply_reader",
    "io.ply_writer": "io.meshes.ply_writer",
    "io.surfaces": "io.meshes.surfaces",
    "io.textures": "io.meshes.textures",
    "io.tilesets": "io.cities.tilesets",
    "io.trajectories": "io.cameras.trajectories",
    "losses.perceptual": "pretrained.perceptual",
    "pretrained.chain_model": "pretrained.bicycle_model",
    "pretrained.facade_model": "pretrained.sean_model",
    "pretrained.height_model": "pretrained.alis_model",
    "pretrained.model": "pretrained.cut_model",
    "texture.cubes": "texture.canvas",
    "repair.completion": "solvers.filling.completion",
    "repair.holes": "solvers.filling.holes",
    "repair.patches": "solvers.filling.patches",
    "repair.repeats": "solvers.filling.repeats",
}

# By today's module: the released names that it no longer defines, each with its MODULE:NAME.
NAMES = {
    "align.checks": {"jury": "align.checks:sample_views"},
    "detail.evaluation": {"with_codes": "recipes.bicycle_export:with_codes"},
    "geometry.planes": {"iron": "geometry.planes:flatten_planes"},
    "geometry.topology": {"split_long_edges": "geometry.remesh:split_long_edges"},
    "io.meshes": {
        name: f"io.mesh_files:{name}"
        for name in ("check_mesh_output", "convert_mesh", "load_mesh", "save_mesh")
    },
    "pretrained": {
        "ChainModel": "pretrained:BicycleModel",
        "FacadeModel": "pretrained:SeanModel",
        "HeightModel": "pretrained:AlisModel",
        "Model": "pretrained:CutModel",
    },
    "pretrained.alis_model": {"HeightModel": "pretrained:AlisModel"},
    "pretrained.bicycle_model": {"ChainModel": "pretrained:BicycleModel"},
    "pretrained.cut_model": {"Model": "pretrained:CutModel"},
    "pretrained.sean_model": {"FacadeModel": "pretrained:SeanModel"},
    "training.evaluation": {"evaluate_translation": "training.translation:evaluate_translation"},
}

_ROOT = "urbanjax."
_FORWARDING = NAMES.keys() | {old.rpartition(".")[0] for old in MODULES}


def install() -> None:
    """Makes `import` follow the tables."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _new_module(name: str) -> str | None:
    for old, new in MODULES.items():
        if name == old or name.startswith(f"{old}."):
            return new + name.removeprefix(old)
    return None


def _moved_attribute(module: str, name: str) -> Any:
    if name in NAMES.get(module, {}):
        home, _, attribute = NAMES[module][name].partition(":")
        return getattr(importlib.import_module(_ROOT + home), attribute)
    if f"{module}.{name}" in MODULES:
        return importlib.import_module(f"{_ROOT}{module}.{name}")
    raise AttributeError(f"module '{_ROOT}{module}' has no attribute {name!r}")


class _Finder(importlib.abc.MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if not fullname.startswith(_ROOT):
            return None
        name = fullname.removeprefix(_ROOT)
        if new := _new_module(name):
            return importlib.machinery.ModuleSpec(fullname, _Alias(_ROOT + new))
        spec = name in _FORWARDING and importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec and spec.origin and type(spec.loader) is importlib.machinery.SourceFileLoader:
            spec.loader = _Forwarding(fullname, spec.origin)
            return spec
        return None


class _Alias(importlib.abc.Loader):
    def __init__(self, new: str) -> None:
        self._new = new

    def exec_module(self, module: ModuleType) -> None:
        # `import` returns whatever stands in `sys.modules` once the module has run.
        sys.modules[module.__name__] = importlib.import_module(self._new)


class _Forwarding(importlib.machinery.SourceFileLoader):
    """Loads a module as usual, with a fallback for the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.removeprefix(_ROOT)
        vars(module)["__getattr__"] = functools.partial(_moved_attribute, name)
        super().exec_module(module)
