"""The networks of `detail`: the shipped ones, except where the user has others."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import PathLike
from urbanjax.pretrained import (
    BicycleModel,
    LabellerModel,
    LayoutModel,
    PainterModel,
    TrainedModel,
    load_model,
)
from urbanjax.pretrained.folders import SHIPPED
from urbanjax.views.conditioning import NETWORKS, Sketch

# Our additions, by their class and task, and the names of the shipped ones.
_OURS = {
    (LayoutModel, "facade_layouts"): "facade_layouts",
    (PainterModel, "facades"): "facade_painter",
    (PainterModel, "plans"): "plan_painter",
    (LabellerModel, "facades"): "facade_labeller",
}


class Networks:
    """The paper's nine by task, and ours as properties.

    A baseline of Fig. 18 stands in for the texture network of its chain.

    Attributes:
        given: The tasks of the paper's networks that the user has replaced. Their chain then runs.
    """

    def __init__(self, sources: Sequence[PathLike | TrainedModel] = ()) -> None:
        """Each of `sources` is a model, its folder, or a folder of such folders."""
        # Called with each network's name, and its first sketch and result in a batch.
        self.observe: Callable[[str, Sketch, np.ndarray], None] | None = None
        self._models: dict[str, Any] = {}
        for source in sources:
            if isinstance(source, TrainedModel):
                models = [source]
            else:
                found = sorted(local_folder(source).glob("*/weights.safetensors"))
                inner = [path.parent for path in found]
                kinds = BicycleModel, *(kind for kind, _ in _OURS)
                models = [load_model(folder, kinds) for folder in inner or [Path(source)]]
            self._models |= {_name(model, source): model for model in models}
        self.given = frozenset(self._models.keys() & NETWORKS.keys())

    def __getitem__(self, task: str) -> BicycleModel:
        if task not in NETWORKS:
            raise InputError(f"there is no network {task!r}; choose from {', '.join(NETWORKS)}")
        return self._model(task)

    @property
    def layouts(self) -> LayoutModel:
        return self._model("facade_layouts")

    @property
    def painter(self) -> PainterModel:
        return self._model("facade_painter")

    @property
    def roof_painter(self) -> PainterModel:
        return self._model("plan_painter")

    @property
    def labeller(self) -> LabellerModel:
        return self._model("facade_labeller")

    def _model(self, name: str) -> Any:
        if name not in self._models:
            self._models[name] = load_model(SHIPPED / name)
        return self._models[name]


def _name(model: Any, source: object) -> str:
    if isinstance(model, BicycleModel):
        return model.task.replace("_direct", "_textures")
    if (kind := (type(model), getattr(model, "task", ""))) not in _OURS:
        where = "a model" if isinstance(source, TrainedModel) else source
        raise InputError(f"{where}: is not for facades; name a model that details buildings")
    return _OURS[kind]
