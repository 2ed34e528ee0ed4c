"""Figures of nodes that are not the voxels of a grid."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text
from nibabel.affines import from_matvec

from sccn_bids import plotting
from sccn_bids.errors import UsageError
from sccn_bids.report.shapes.bodies import Solid, bodies_of, labelled_body
from tests import parcels
from tests.report.planted import AFFINE, CENTRES, ball, planted_result

A, B = np.random.default_rng(0).uniform(-50, 50, (2, 60, 3))
TESTED = np.arange(30) % 2
RESULT = replace(planted_result(A, B, TESTED, 2), on_grid=(False, False))


def text_of(figure):
    figure.draw_without_rendering()
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize(
    "plot", [plotting.plot_matrix, plotting.plot_graph, plotting.plot_sub_areas, plotting.plot_3d]
)
def test_figures_speak_of_nodes_and_mm(plot, columns):
    text = text_of(plot(replace(RESULT, coords_a=A[:, :columns], coords_b=B[:, :columns])))
    assert "voxel" not in text and "grid" not in text
    assert ("x (mm)" if plot is plotting.plot_3d else "nodes") in text


def test_dots_lie_at_their_positions_whatever_the_affine():
    figure = plotting.plot_sub_areas(RESULT, affine=AFFINE, space="MNI152NLin6Asym")
    every, chosen = (line.get_xydata() for line in figure.axes[0].lines[-2:])  # seen from above
    assert np.allclose(every - every[0], A[:, :2] - A[0, :2])
    assert np.array_equal(chosen, every[RESULT.findings[0].voxels_a])
    assert len(plotting.plot_sub_areas(RESULT, space="MNI152NLin6Asym").axes[0].images) == 3


def test_a_grid_beside_positions_needs_its_affine_in_3d():
    mixed = replace(RESULT, coords_a=ball(CENTRES["insula"], 60), on_grid=(True, False))
    text = text_of(plotting.plot_sub_areas(mixed))
    assert "10 voxels around" in text and "on the grid" in text and "10 nodes around" in text
    with pytest.raises(UsageError, match="affine"):
        plotting.plot_3d(mixed)
    assert "x (mm)" in text_of(plotting.plot_3d(mixed, affine=AFFINE))


def test_each_node_is_a_cube_at_its_position():
    nodes = RESULT.findings[0].voxels_b
    faces = bodies_of(RESULT, AFFINE)[1].faces(nodes)
    assert np.allclose(faces.reshape(len(nodes), -1, 3).mean(axis=1), B[nodes])


def test_a_fine_label_image_gets_larger_cubes_in_the_same_place(monkeypatch):
    monkeypatch.setattr("sccn_bids.report.shapes.bodies.MOST_CUBES", 400)
    image = parcels.label_image()
    halved = parcels.AFFINE @ from_matvec(np.eye(3) / 2, np.full(3, -0.25))
    fine = labelled_body("parcel", np.kron(image, np.ones((2, 2, 2), int)), halved)
    voxels = np.argwhere(image == parcels.labels_of(image)[3])
    coarse = Solid("voxel", voxels, np.zeros(len(voxels), int), parcels.AFFINE)
    assert np.allclose(fine.faces(np.array([3])), coarse.faces(np.array([0])))
