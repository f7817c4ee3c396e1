"""What every method writes: the result, STEM.preview.png and STEM.report.json."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt8

from urbanjax.geometry.mesh import Mesh
from urbanjax.io import save_mesh
from urbanjax.io.files import PathLike, write_json
from urbanjax.io.images import save_image
from urbanjax.progress import log


def write_results(
    out: PathLike, mesh: Mesh, preview: UInt8[np.ndarray, "h w 3"], report: dict[str, Any]
) -> None:
    save_mesh(out, mesh)
    write_beside(Path(out), preview, report)
    log.info("Wrote %s, with its preview and report beside it", out)


def write_beside(out: Path, preview: UInt8[np.ndarray, "h w 3"], report: dict[str, Any]) -> None:
    save_image(out.with_suffix(".preview.png"), preview)
    write_json(out.with_suffix(".report.json"), {"format_version": 1, **report})
