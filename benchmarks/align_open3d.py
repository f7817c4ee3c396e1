"""Open3D's colour map optimiser (Zhou and Koltun 2014), as the peer of `urbanjax align`.

It colours vertices, so the mesh is subdivided first. Its depth maps are rendered from the mesh.
"""

import argparse

import numpy as np
import open3d as o3d

from urbanjax.geometry.cameras import Pinhole
from urbanjax.geometry.rays import RayCaster
from urbanjax.io import load_mesh
from urbanjax.io.cameras import load_cameras
from urbanjax.io.images import load_image


def frame(caster, shot, convention):
    """A photo with its depth, and its camera, as Open3D wants them."""
    lens, pose = shot.lens, convention.pose(shot.matrix, caster.mesh.origin)
    camera = Pinhole(pose, lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)
    origins, directions = camera.rays()
    hits = caster.cast(origins, directions)
    depth = np.where(hits.found, hits.distance, 0) * (directions @ camera.forward)
    images = map(o3d.geometry.Image, (load_image(shot.photo), depth.astype(np.float32)))
    rgbd = o3d.geometry.RGBDImage.create_from_color_and_depth(*images, 1.0, 1e3, False)
    parameters = o3d.camera.PinholeCameraParameters()
    parameters.intrinsic = o3d.camera.PinholeCameraIntrinsic(
        lens.width, lens.height, lens.fx, lens.fy, lens.cx - 0.5, lens.cy - 0.5
    )
    parameters.extrinsic = pose
    return rgbd, parameters


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("mesh", "--cameras", "--images", "--out"):
        parser.add_argument(name)
    parser.add_argument("--subdivisions", type=int, required=True)
    parser.add_argument("--metres", type=float, default=1.0, help="scales the depth thresholds")
    parser.add_argument("--iterations", type=int, default=100, help="rigid, then as many non-rigid")
    args = parser.parse_args()

    caster, capture = RayCaster(load_mesh(args.mesh)), load_cameras(args.cameras, args.images)
    frames = [frame(caster, shot, capture.convention) for shot in capture.shots]
    images, trajectory = [rgbd for rgbd, _ in frames], o3d.camera.PinholeCameraTrajectory()
    trajectory.parameters = [parameters for _, parameters in frames]
    mesh = o3d.io.read_triangle_mesh(args.mesh).subdivide_midpoint(args.subdivisions)
    options = {
        "maximum_iteration": args.iterations,
        "maximum_allowable_depth": 1e3,
        "depth_threshold_for_visibility_check": 0.03 * args.metres,
        "depth_threshold_for_discontinuity_check": 0.1 * args.metres,
    }
    peer = o3d.pipelines.color_map
    rigid, warping = peer.RigidOptimizerOption(**options), peer.NonRigidOptimizerOption(**options)
    mesh, trajectory = peer.run_rigid_optimizer(mesh, images, trajectory, rigid)
    if args.iterations:
        mesh, _ = peer.run_non_rigid_optimizer(mesh, images, trajectory, warping)
    o3d.io.write_triangle_mesh(args.out, mesh)


if __name__ == "__main__":
    main()
