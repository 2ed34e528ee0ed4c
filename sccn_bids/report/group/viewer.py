"""What the page's rotatable 3D view draws, as small lists for JSON."""

from dataclasses import replace
from typing import Any

import numpy as np

from sccn_bids.report.anatomy import Scene, Volume
from sccn_bids.report.bodies import Bodies, Solid
from sccn_bids.report.palette import direction_colour
from sccn_bids.report.sub_areas import Shown, contains, face_corners, link_graph, to_world
from sccn_bids.report.words import label, region_names
from sccn_bids.results.result import Result

BRAIN_CENTRE = (0.0, -22.0, 0.0)  # mm
SHELL = (30, 60)  # directions from the top to the bottom, and around


def scene_data(result: Result, shown: Shown, scene: Scene, bodies: Bodies) -> dict[str, Any]:
    """One region pair: dots where the regions lie, the sub-areas' open faces, and their links."""
    nodes, links = link_graph(shown, result.within)
    sides = bodies[:1] if result.within else _side_by_side(bodies)
    solids = []
    for node in nodes:
        body = sides[node.side]
        cubes, open_faces = body.cubes(node.voxels)
        faces = open_faces @ (1 << np.arange(6))
        solids.append(
            {
                "name": node.name,
                "colour": node.colour,
                "region": node.side,
                "centre": body.centre(node.voxels).round(1).tolist(),
                "cells": np.column_stack([cubes, faces])[faces > 0].ravel().tolist(),
            }
        )
    outlines = [body.outline(900) for body in sides]
    cloud = [to_world(dots, body.cube_affine) for dots, body in zip(outlines, sides, strict=True)]
    return {
        "axes": "RAS" if scene.in_mm else "xyz",
        "flat": not np.ptp(np.concatenate(cloud)[:, 2]),
        "corners": face_corners().tolist(),
        "regions": [
            {
                "name": label(name),
                "affine": body.cube_affine[:3].round(4).tolist(),
                "dots": dots.ravel().tolist(),
            }
            for name, body, dots in zip(region_names(result.name), sides, outlines, strict=False)
        ],
        "solids": solids,
        "links": [
            {
                "ends": link.ends,
                "colour": direction_colour(link.finding.direction),
                "dashed": link.finding.direction < 0,
            }
            for link in links
        ],
    }


def _side_by_side(bodies: Bodies) -> Bodies:
    """Regions that each have indices of their own would lie on top of each other."""
    a, b = bodies
    if isinstance(a, Solid) and isinstance(b, Solid) and contains(a.voxels, b.voxels).any():
        shift = np.array([a.voxels[:, 0].max() - b.voxels[:, 0].min() + 4, 0, 0])
        return a, replace(b, voxels=b.voxels + shift)
    return bodies


def brain_shell(anatomy: Volume | None) -> list[list[int]]:
    """The brain's surface as seen from its centre: rings from the top down, each as x, y, z, ... in mm."""
    if anatomy is None:
        return []
    down, around = np.meshgrid(
        np.linspace(0, np.pi, SHELL[0]), np.linspace(0, 2 * np.pi, SHELL[1], endpoint=False), indexing="ij"
    )
    rays = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=-1)
    steps = np.arange(2.0, 104, 2)
    reach = (steps * (anatomy.at(BRAIN_CENTRE + steps[:, None] * rays[:, :, None]) > 60)).max(axis=-1)
    reach = (np.roll(reach, 1, axis=1) + 2 * reach + np.roll(reach, -1, axis=1)) / 4
    return (BRAIN_CENTRE + reach[..., None] * rays).round().astype(int).reshape(SHELL[0], -1).tolist()
