"""What the whole brain leaves out of a surface, and what it holds of a volume."""

from functools import cache

import numpy as np
import pytest
from nilearn.datasets import load_fsaverage_data, load_mni152_wm_template

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.brain import whole_brain
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.grid import Grid, values_at
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface_maps import read_surface_map
from sccn_bids.files.images.templates import medial_wall
from sccn_bids.settings import Regions
from tests.surfaces import finer, fsaverage5, real_files, save_gifti

MNI_2MM = Grid.of((91, 109, 91), [[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])


@pytest.fixture(scope="module")
def thickness():
    parts = load_fsaverage_data(data_type="thickness").data.parts
    return np.concatenate([parts["left"], parts["right"]])


def searched(surface, space, **flags):
    (region,) = make_regions(Regions(**flags), surface, space)
    return np.isin(np.arange(len(surface.axis)), region.voxels)


def test_no_whole_brain_sphere_or_mask_holds_the_medial_wall(tmp_path, thickness, caplog):
    surface = make_geometry(Axis.of_hemispheres(10_242, 10_242), "fsaverage5", None)
    mm = np.concatenate([fsaverage5(side)[0] for side in (0, 1)])
    brain = searched(surface, "fsaverage5", whole_brain=True)
    assert not brain[thickness < 0.5].any() and brain[np.abs(mm[:, 0]) > 42].all() and brain.mean() > 0.9
    sphere = searched(surface, "fsaverage5", roi=("a=sphere:0,-20,25,20",))
    np.testing.assert_array_equal(sphere, brain & (np.linalg.norm(mm - (0, -20, 25), axis=1) <= 20))
    mask = save_gifti(tmp_path / "all.shape.gii", 1, [np.ones(10_242, "f4")], ["shape"])
    np.testing.assert_array_equal(
        searched(surface, "fsaverage5", roi=(f"a={mask}",))[10_242:], brain[10_242:]
    )
    assert not caplog.text
    with pytest.raises(DataError, match="on the medial wall"):
        searched(surface, "fsaverage5", roi=("a=sphere:0,-12,8,6",))


def test_the_wall_is_found_on_a_finer_mesh_of_another_size_and_place(thickness):
    coords, faces = finer(*fsaverage5(1))
    wall = medial_wall(Mesh(coords * (1.1, 1.05, 0.9) + (3, 18, -15), faces), 1)
    assert wall[:10_242][thickness[10_242:] < 0.5].all() and 0.08 < wall.mean() < 0.1


def test_the_walls_of_freesurfer_and_the_hcp(shared_data):
    atlas, meshes = real_files(shared_data)
    with np.load(shared_data / "surface" / "rest_fsaverage5.npz") as rest:
        freesurfer = np.concatenate([rest[side].any(axis=1) for side in ("left", "right")])
    axis = read_surface_map(atlas).axis
    hcp = np.concatenate([np.isin(np.arange(32_492), axis.vertices[axis.sides == side]) for side in (0, 1)])
    for cortex, space, files in ((freesurfer, "fsaverage5", None), (hcp, "fsLR", meshes)):
        surface = make_geometry(Axis.of_hemispheres(*[len(cortex) // 2] * 2), space, files)
        brain = searched(surface, space, whole_brain=True)
        assert not brain[~cortex].any() and brain[cortex].mean() > 0.98


@cache
def as_volume(grid):
    voxels = whole_brain(grid, "MNI152NLin6Asym")[0]
    brain = np.zeros(grid.shape, bool)
    brain[tuple(voxels[grid.holds(voxels)].T)] = True
    return brain


@pytest.mark.parametrize("size", [2, 3])
def test_the_whole_brain_holds_tians_nuclei(shared_data, size):
    atlas = read_surface_map(real_files(shared_data)[0])
    subcortex = atlas.axis.sides < 0
    volume = np.zeros(MNI_2MM.shape, int)
    volume[tuple(atlas.axis.voxels[subcortex].T)] = atlas.values[subcortex]
    grid = MNI_2MM.coarser(size)
    on_grid = values_at(volume, MNI_2MM, grid.to_mm(np.argwhere(np.ones(grid.shape))))
    brain = as_volume(grid).ravel()
    for label in range(1, 33):
        name = atlas.names[label]
        assert brain[on_grid == label].mean() >= (1 if "GP" in name else 0.93), name


def test_it_holds_the_pallidum_but_not_the_white_matter_at_large():
    brain, template = as_volume(MNI_2MM), load_mni152_wm_template(resolution=1)
    for x in (-22, 22):
        assert brain[tuple(MNI_2MM.in_sphere([x, -8, 0], 4).T)].all()
    mm = MNI_2MM.to_mm(np.argwhere(np.ones(MNI_2MM.shape)))
    white = values_at(template.get_fdata(), Grid.of(template.shape, template.affine), mm) > 0.95
    assert brain.ravel()[white].mean() < 0.01
