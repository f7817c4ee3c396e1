"""Box houses in every format, written without the package, so that the answers are known."""

import base64
import json
from typing import NamedTuple

import numpy as np
import pyproj

PLACE = np.array([500000.125, 5700000.25, 30.5])
FACES = [(0, 2, 3, 1), (4, 5, 7, 6), (0, 1, 5, 4), (1, 3, 7, 5), (3, 2, 6, 7), (2, 0, 4, 6)]
MEANINGS = ["GroundSurface", "RoofSurface"] + ["WallSurface"] * 4
NAMESPACES = (
    'xmlns="http://www.opengis.net/citygml/2.0" xmlns:gml="http://www.opengis.net/gml" '
    'xmlns:b="http://www.opengis.net/citygml/building/2.0" '
    'xmlns:app="http://www.opengis.net/citygml/appearance/2.0" '
    'xmlns:xlink="http://www.w3.org/1999/xlink"'
)


class House(NamedTuple):
    name: str
    corners: np.ndarray  # [8, 3]; x changes fastest, then y, then z.

    @property
    def height(self):
        return float(np.ptp(self.corners[:, 2]))

    @property
    def outline(self):
        return self.corners[[0, 1, 3, 2, 0]]


def house(name="Église", low=PLACE, size=(10, 8, 6)):
    steps = [(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1)]
    return House(name, np.add(low, np.multiply(steps, size)))


def random_town(rng):
    """Houses on a millimetre grid, and the sum of their areas and of their volumes."""
    sizes = rng.uniform(3, 25, (rng.integers(1, 8), 3)).round(3)
    lows = PLACE + [(40 * i, round(rng.uniform(-90, 90), 3), 0) for i in range(len(sizes))]
    houses = [house(f"hôtel-{i}", *box) for i, box in enumerate(zip(lows, sizes, strict=True))]
    return houses, 2 * (sizes * np.roll(sizes, 1, axis=1)).sum(), sizes.prod(axis=1).sum()


def volume(mesh):
    """Positive if the faces are closed and look outwards."""
    return np.linalg.det(mesh.triangles.astype(float) - mesh.bounds[0]).sum() / 6


def numbers(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def obj(houses):
    lines = []
    for name, corners in houses:
        lines += [f"o {name}", *(f"v {numbers(corner)}" for corner in corners)]
        lines += [f"f {numbers(np.subtract(face, 8))}" for face in FACES]
    return "\n".join(lines) + "\n"


def ply(houses):
    lines = ["ply", "format ascii 1.0", f"comment {houses[0].name}"]
    lines += [f"element vertex {8 * len(houses)}", *(f"property double {a}" for a in "xyz")]
    lines += [f"element face {6 * len(houses)}", "property list uchar int vertex_indices"]
    lines += ["end_header", *(numbers(corner) for _, corners in houses for corner in corners)]
    lines += [f"4 {numbers(np.add(face, 8 * i))}" for i in range(len(houses)) for face in FACES]
    return "\n".join(lines) + "\n"


def gltf(houses):
    triangles = [face[i] for face in FACES for i in (0, 1, 2, 0, 2, 3)]
    cube = (house(low=0, size=1).corners[triangles][:, [0, 2, 1]] * [1, 1, -1]).astype("<f4")
    uri = "data:application/octet-stream;base64," + base64.b64encode(cube.tobytes()).decode()
    nodes = [
        {
            "name": name,
            "mesh": 0,
            "translation": (corners[0, [0, 2, 1]] * [1, 1, -1]).tolist(),
            "scale": np.ptp(corners, axis=0)[[0, 2, 1]].tolist(),
        }
        for name, corners in houses
    ]
    return dumps(
        asset={"version": "2.0"},
        scenes=[{"nodes": list(range(len(nodes)))}],
        nodes=nodes,
        meshes=[{"primitives": [{"attributes": {"POSITION": 0}}]}],
        accessors=[{"bufferView": 0, "componentType": 5126, "count": 36, "type": "VEC3"}],
        bufferViews=[{"buffer": 0, "byteLength": cube.nbytes}],
        buffers=[{"uri": uri, "byteLength": cube.nbytes}],
    )


def dumps(**document):
    return json.dumps(document, ensure_ascii=False, indent=1) + "\n"


def city_objects(houses):
    semantics = {"surfaces": [{"type": m} for m in MEANINGS], "values": [list(range(6))]}
    objects = {}
    for index, (name, _) in enumerate(houses):
        shell = (np.array(FACES)[:, None] + 8 * index).tolist()
        solid = {"type": "Solid", "lod": "2", "boundaries": [shell], "semantics": semantics}
        objects[name] = {"type": "Building", "attributes": {"name": name}, "geometry": [solid]}
    return {"CityObjects": objects, "vertices": [c for h in houses for c in h.corners.tolist()]}


def cityjson(houses, crs="EPSG:25832"):
    metadata = {"referenceSystem": crs}
    return dumps(type="CityJSON", version="1.0", metadata=metadata, **city_objects(houses))


def cityjson_sequence(houses):
    features = [{"type": "CityJSONFeature", **city_objects([h])} for h in houses]
    lines = [json.loads(cityjson([])), *features]
    return "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)


def gml_polygon(*rings, name="p"):
    closed = [numbers([*ring, ring[0]]) for ring in rings]
    sides = (
        f'<gml:{side}><gml:LinearRing gml:id="{name}.{i}"><gml:posList>{ring}</gml:posList>'
        f"</gml:LinearRing></gml:{side}>"
        for i, ring in enumerate(closed)
        for side in ["interior" if i else "exterior"]
    )
    return f'<gml:Polygon gml:id="{name}">{"".join(sides)}</gml:Polygon>'


def gml_surfaces(*members, tag="lod2MultiSurface"):
    inner = "".join(f"<gml:surfaceMember>{member}</gml:surfaceMember>" for member in members)
    return f"<b:{tag}><gml:MultiSurface>{inner}</gml:MultiSurface></b:{tag}>"


def gml_building(name, corners):
    """As German surveys write it: a solid of links to the polygons of its boundary surfaces."""
    links = "".join(f'<gml:surfaceMember xlink:href="#{name}.{i}"/>' for i in range(6))
    shell = f"<gml:exterior><gml:CompositeSurface>{links}</gml:CompositeSurface></gml:exterior>"
    surfaces = (
        f"<b:boundedBy><b:{meaning}>"
        + gml_surfaces(gml_polygon(corners[list(face)], name=f"{name}.{i}"))
        + f"</b:{meaning}></b:boundedBy>\n"
        for i, (face, meaning) in enumerate(zip(FACES, MEANINGS, strict=True))
    )
    solid = f"<b:lod2Solid><gml:Solid>{shell}</gml:Solid></b:lod2Solid>\n"
    return f'<b:Building gml:id="{name}">{solid}{"".join(surfaces)}</b:Building>'


def city_model(*features, crs="EPSG:25832", more=""):
    members = "".join(f"<cityObjectMember>{f}</cityObjectMember>\n" for f in features)
    envelope = f'<gml:boundedBy><gml:Envelope srsName="{crs}"/></gml:boundedBy>\n'
    declaration = '<?xml version="1.0" encoding="UTF-8"?>\n'
    return f"{declaration}<CityModel {NAMESPACES}>\n{envelope}{members}{more}</CityModel>\n"


def citygml(houses, crs="EPSG:25832"):
    return city_model(*(gml_building(*h) for h in houses), crs=crs)


def geojson(houses):
    features = [
        {
            "type": "Feature",
            "id": h.name,
            "properties": {"height": h.height},
            "geometry": {"type": "Polygon", "coordinates": [h.outline.tolist()]},
        }
        for h in houses
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    return dumps(type="FeatureCollection", crs=crs, features=features)


def degrees(plan):
    """Longitude and latitude of points of UTM zone 32."""
    return np.stack(pyproj.Proj("EPSG:32632")(*np.transpose(plan)[:2], inverse=True), axis=-1)


def osm_tags(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def osm_way(number, plan, tags):
    """A way with its nodes. One that ends where it starts is closed."""
    points = list(map(tuple, degrees(plan).tolist()))
    ids = {point: 1000 * number + points.index(point) for point in points}
    nodes = "".join(f'<node id="{i}" lon="{x!r}" lat="{y!r}"/>\n' for (x, y), i in ids.items())
    refs = "".join(f'<nd ref="{ids[point]}"/>' for point in points)
    return f'{nodes}<way id="{number}">{refs}{osm_tags(tags)}</way>\n'


def osm_file(*elements):
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm>\n{"".join(elements)}</osm>\n'


def osm(houses):
    tags = [{"building": "yes", "height": h.height, "name": h.name} for h in houses]
    return osm_file(*(osm_way(i + 1, h.outline, tags[i]) for i, h in enumerate(houses)))


WRITERS = {
    ".obj": obj,
    ".ply": ply,
    ".gltf": gltf,
    ".city.json": cityjson,
    ".city.jsonl": cityjson_sequence,
    ".gml": citygml,
    ".geojson": geojson,
    ".osm": osm,
}
