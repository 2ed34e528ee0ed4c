"""The geometry of surfaces, and the files that hold values on them."""

import nibabel as nb
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.files import archive
from sccn_bids.files.images import cifti
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.geometry import paint, read_painted
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import read_surface_map
from tests.surfaces import CORTEX, N_VERTICES, brain_models, real_files, save_cifti, save_meshes, sheet

MODELS = brain_models()
EVERYTHING = np.arange(len(MODELS))[:, None]


@pytest.fixture
def surface(tmp_path):
    path = save_cifti(tmp_path / "x.dscalar.nii", np.zeros(len(MODELS)), MODELS)
    return make_geometry(cifti.open_cifti(path).axis, "fsLR", save_meshes(tmp_path))


def test_neighbours_share_a_triangle_or_touch_within_one_structure(surface):
    order = np.random.default_rng(0).permutation(len(MODELS))
    positions, adjacency = surface.for_search(order[:, None])
    sides = {(a, b) for face in sheet(0)[1].tolist() for a in face for b in face}
    names, vertex, voxel = MODELS.name[order], MODELS.vertex[order], MODELS.voxel[order]
    expected = np.abs(voxel[:, None] - voxel).max(axis=2) == 1
    for i in np.flatnonzero(vertex >= 0):
        expected[i] = [(vertex[i], other) in sides and other != vertex[i] for other in vertex]
    expected &= names[:, None] == names
    np.testing.assert_array_equal(adjacency.toarray(), expected)
    close = np.linalg.norm(positions[:, None] - positions, axis=2) == 1
    assert (close & ~expected).sum() > 300  # across the fold


def test_sizes_are_areas_and_volumes(surface):
    assert surface.meshes[0].areas.sum() == pytest.approx(19 * 11)
    sizes = surface.sizes(EVERYTHING).round(6)
    assert (np.median(sizes[MODELS.surface_mask]), *set(sizes[MODELS.volume_mask])) == (1, 8)


def test_distances_on_a_sphere_are_those_of_great_circles():
    height, turn = np.linspace(-1, 1, 4000), np.arange(4000) * np.pi * (3 - 5**0.5)
    points = np.column_stack([np.sqrt(1 - height**2) * f(turn) for f in (np.cos, np.sin)] + [height])
    starts = np.arange(0, 4000, 97)
    rows, reached, along = Mesh(30 * points, ConvexHull(points).simplices).nearby(starts, 12)
    true = 30 * np.arccos(np.clip(points[starts] @ points.T, -1, 1))
    np.testing.assert_allclose(along, true[rows, reached], rtol=0.1, atol=1e-4)
    assert along.sum() / true[rows, reached].sum() == pytest.approx(1, abs=0.025)
    assert (along <= 11).sum() >= 0.93 * (true <= 11).sum()


def test_smoothing_has_its_width_and_crosses_neither_fold_nor_structure(surface):
    vertex, voxel = int(np.searchsorted(CORTEX, 4 * 12 + 6)), 2 * len(CORTEX) + 22
    weights = surface.smoothing(np.array([[vertex], [voxel]]), 3).toarray()
    offsets = surface.to_mm(EVERYTHING) - surface.to_mm(np.array([[vertex]]))
    variance = np.average(offsets**2, axis=0, weights=weights[0])
    assert np.sqrt(8 * np.log(2) * variance) == pytest.approx([3, 3, 0], abs=0.25)
    for kernel, node in zip(weights, (vertex, voxel), strict=True):
        assert set(MODELS.name[kernel > 0]) == {MODELS.name[node]} and (kernel > 0).sum() > 8


def test_nibabel_reads_what_is_painted_on_the_datas_axis(surface, tmp_path):
    nodes, values = np.array([[3], [300], [470]]), np.array([2, 1, 2])
    (scalars,) = paint(surface, tmp_path / "x_mask", nodes, values)
    (labels,) = paint(surface, tmp_path / "x_dseg", nodes, values, {1: "a <&>", 2: "b"})
    for path, intent in ((scalars, 3006), (labels, 3007)):
        image = nb.load(path)
        assert (image.header.get_axis(1), image.nifti_header["intent_code"]) == (MODELS, intent)
        assert np.flatnonzero(image.get_fdata()[0]).tolist() == [3, 300, 470]
    assert image.header.get_axis(0).label[0][1][0] == "a <&>"
    np.testing.assert_array_equal(read_painted(surface, tmp_path / "x_mask"), image.get_fdata()[0])


@pytest.mark.parametrize("subcortex", [True, False])
def test_nibabel_reads_a_series_as_it_was_written(tmp_path, subcortex):
    models = brain_models(subcortex=subcortex)
    axis = cifti.open_cifti(save_cifti(tmp_path / "x.dscalar.nii", np.zeros(len(models)), models)).axis
    series = np.random.default_rng(0).integers(-999, 999, (len(axis), 5), np.int16)
    cifti.save_cifti(tmp_path / "x.dtseries.nii", axis, series, tr=0.72)
    image = nb.load(tmp_path / "x.dtseries.nii")
    assert (image.header.get_axis(0).step, image.header.get_axis(1)) == (0.72, models)
    np.testing.assert_array_equal(image.get_fdata(), series.T)


def test_a_surface_that_release_0_2_0_stored_keeps_its_fingerprint(tmp_path):
    mesh = archive.Fields("Mesh", {"coords": np.eye(3, dtype="f4"), "faces": np.array([[0, 1, 2]], "i4")})
    axis = {
        "format": "CIFTI",
        "structures": ("CIFTI_STRUCTURE_CORTEX_LEFT", "CIFTI_STRUCTURE_THALAMUS_LEFT"),
        "owners": np.array([0, 1]),
        "vertices": np.array([2, -1]),
        "voxels": np.array([[0, 0, 0], [1, 2, 3]]),
        "n_vertices": (3, 3),
        "grid_shape": (4, 4, 4),
        "affine": np.diag([2.0, 2, 2, 1]),
    }
    fields = {"axis": archive.Fields("Axis", axis), "meshes": (mesh, mesh), "source": "made up"}
    archive.save(archive.Fields("Surface", fields), tmp_path / "surface.npz")
    surface = Surface.load(tmp_path / "surface.npz")
    assert surface.to_mm(np.array([[0], [1]])).tolist() == [[0, 0, 1], [2, 4, 6]]
    assert surface.fingerprint == "0100a6a50b89fbb2"


def test_gifti_has_a_file_for_each_hemisphere_that_is_painted(tmp_path):
    surface = make_geometry(Axis.of_hemispheres(N_VERTICES, N_VERTICES), "fsLR", save_meshes(tmp_path))
    (path,) = paint(surface, tmp_path / "x_mask", np.array([[N_VERTICES + 5]]), np.ones(1))
    image = nb.load(path)
    assert (path.name, image.meta["AnatomicalStructurePrimary"]) == ("x_hemi-R_mask.shape.gii", "CortexRight")
    assert np.flatnonzero(image.agg_data()).tolist() == [5]
    assert np.flatnonzero(read_painted(surface, tmp_path / "x_mask")).tolist() == [N_VERTICES + 5]


def test_a_header_with_a_pixdim_of_0_opens(tmp_path):
    path = save_cifti(tmp_path / "x.dscalar.nii", EVERYTHING[:, 0], MODELS)
    content = bytearray(path.read_bytes())
    content[104:168] = bytes(64)
    path.write_bytes(content)
    np.testing.assert_array_equal(read_surface_map(path).values, EVERYTHING[:, 0])


def test_the_real_files(shared_data):
    atlas, meshes = real_files(shared_data)
    image, read = nb.load(atlas), read_surface_map(atlas)
    models = image.header.get_axis(1)
    np.testing.assert_array_equal(read.values, image.get_fdata()[0])
    np.testing.assert_array_equal(read.axis.vertices, models.vertex)
    np.testing.assert_array_equal(read.axis.voxels[models.volume_mask], models.voxel[models.volume_mask])
    glasser = read_surface_map(atlas.with_name("Glasser.32k_fs_LR.dlabel.nii"))
    placed = glasser.on(read.axis)
    assert (len(set(placed[:59_412])), placed[:59_412].all(), placed[59_412:].any()) == (360, True, False)
    v1 = next(label for label, name in glasser.names.items() if name == "L_V1_ROI")
    x, y, _ = make_geometry(read.axis, "fsLR", meshes).to_mm(np.argwhere(placed == v1)).mean(axis=0)
    assert x < 0 and y < -75
    with pytest.raises(DataError, match=r"CIFTI-1.*wb_command"):
        read_surface_map(atlas.with_name("RSN-networks.32k_fs_LR.dlabel.nii"))
