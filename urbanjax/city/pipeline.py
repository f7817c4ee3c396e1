"""A whole city as one mesh."""

from collections.abc import Sequence

from urbanjax import detail, texture
from urbanjax.city.plan import check_viewpoints, painting_settings, plan_city, spread_out
from urbanjax.detail.pipeline import View
from urbanjax.geometry.mesh import Mesh, MeshLike, concatenate
from urbanjax.progress import Stopwatch
from urbanjax.texture.preview import street_views
from urbanjax.urban.paving import with_lawns
from urbanjax.urban.procedural import generate_city
from urbanjax.urban.viewpoints import Line


def procedural_district(seed: int, blocks: tuple[int, int] = (2, 2)) -> tuple[Mesh, list[Line]]:
    """Mass models among streets, trees and cars, and the streets' centre lines.

    Args:
        seed: Another one gives another district.
        blocks: How many blocks of houses lie along x and along y.
    """
    city = generate_city(seed % 2**32, blocks, plain_share=1.0, roofs=(0.15, 0.25, 0.6))
    return city.mesh, city.streets


def finish_city(
    mesh: MeshLike,
    streets: Sequence[Line] | None = None,
    styles: detail.Styles | None = None,
    settings: detail.Settings | None = None,
    networks: detail.Networks | None = None,
    viewpoints: int = 100,
) -> detail.Detailed:
    """Detailed buildings on a textured ground, which is added if the mesh has none.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        streets: Centre lines in the mesh's local x and y. By default they are found in the free
            space.
        styles: The buildings' styles, as for `detail`.
        settings: Those of `detail`. Their seed also varies the ground.
        networks: Those of `detail`. By default the shipped ones.
        viewpoints: The most panoramas that paint the ground. What they do not reach is painted
            from above, and grass is procedural.
    """
    check_viewpoints(viewpoints)
    settings, watch = settings or detail.Settings(), Stopwatch()
    with watch("ground"):
        plan = plan_city(mesh, streets, networks)
    with watch("detail"):
        detailed = plan.detailer(plan.detailer.named(None), styles, settings)
    with watch("texture"):
        # A repeating lawn takes no room in the atlas.
        city = with_lawns(concatenate([detailed.mesh, plan.ground]))
        cameras = [plan.cameras[i] for i in spread_out(len(plan.cameras), viewpoints)]
        site = texture.Site(plan.terrain, cameras)
        painting = painting_settings(city, settings.seed)
        textured = texture.texture(city, plan.streets, settings=painting, site=site)
    stages = {"seconds": watch.seconds, "detail": detailed.report, "texture": textured.report}
    shown = street_views(plan.terrain.caster, cameras, 6)
    views = [View(0, c.centre.tolist(), (c.centre + c.forward).tolist()) for c in shown]
    return detail.Detailed(
        textured.mesh, detailed.layouts, views + detailed.views, plan.report | stages
    )
