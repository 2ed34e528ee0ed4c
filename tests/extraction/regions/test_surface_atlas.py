"""Annot and GIFTI atlases, their tables of names, and the templates that they are on."""

import struct

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.atlas import load_atlas
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.extraction.regions.syntax import select_labels
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import read_surface_map
from sccn_bids.settings import Regions
from tests.surfaces import LABELS, N_VERTICES, finer, fsaverage5, save_gifti, save_meshes

COLOURS = np.array([[250, 250, 250, 0], [35, 75, 50, 0], [150, 150, 200, 0]])
FRONT, BACK = np.flatnonzero(LABELS == 1), np.flatnonzero(LABELS == 2)


def annots(folder, left, right=None):
    for hemisphere, names in (("lh", left), ("rh", right or left)):
        nb.freesurfer.write_annot(folder / f"{hemisphere}.a.annot", LABELS, COLOURS, names)
    return folder / "lh.a.annot"


def raw_annot(path, colours, table, numbered=True):
    """`table` has a name, a red and a transparency for each number."""

    def text(value):
        return struct.pack(">i", len(value) + 1) + value.encode() + b"\0"

    rows = np.column_stack([np.arange(len(colours)), colours])[::-1]
    content = struct.pack(">i", len(colours)) + rows.astype(">i4").tobytes() + struct.pack(">i", 1)
    if numbered:
        content += struct.pack(">ii", -2, max(table) + 1) + text("a.ctab") + struct.pack(">i", len(table))
    else:
        content += struct.pack(">i", len(table)) + text("a.ctab")
    for number, (name, red, transparency) in table.items():
        if numbered:
            content += struct.pack(">i", number)
        content += text(name) + struct.pack(">4i", red, 0, 0, transparency)
    path.write_bytes(content)
    return path


def chosen(path, spec, table=None):
    if table:
        (path.parent / "names.txt").write_text(table)
    atlas = load_atlas(Regions(str(path), atlas_labels=table and path.parent / "names.txt"))
    return np.flatnonzero(np.isin(atlas.labels, select_labels(spec, atlas.names))).tolist()


@pytest.mark.parametrize("first", ["unknown ", "???", "unknown_part1", "ctx-lh-unknown", "Medial wall"])
def test_an_annot_keeps_its_numbers_whatever_it_calls_no_label(tmp_path, first):
    path = annots(tmp_path, [first, "front ", " back\t"])
    assert chosen(path, "1") == chosen(path, "L_front") == FRONT.tolist()
    assert chosen(path, "back") == chosen(path, "2,4") == [*BACK, *(N_VERTICES + BACK)]


def test_an_area_in_entry_0_is_label_1(tmp_path):
    path = annots(tmp_path, ["middle", "front", "back"])
    assert chosen(path, "1") == chosen(path, "L_middle") == np.flatnonzero(LABELS == 0).tolist()


def test_no_glob_or_range_takes_in_a_label_for_the_medial_wall(tmp_path):
    path = annots(tmp_path, ["unknown", "Medial_wall", "medial_front"])
    assert chosen(path, "*medial*") == chosen(path, "1-4") == [*BACK, *(N_VERTICES + BACK)]


def test_a_colour_table_with_gaps_and_values_that_it_lacks(tmp_path):
    table = {7: ("c", 30, 0), 0: ("unknown", 0, 0), 2: ("a", 90, 0), 3: ("b", 60, 255)}
    colours = [90, 60, 30, 0, 61, 2**31 - 1, -1, 60 - 2**24]
    read = read_surface_map(raw_annot(tmp_path / "lh.a.annot", colours, table))
    assert [read.names.get(label) for label in read.values] == ["a", "b", "c", None, None, None, None, "b"]
    assert read.values[:3].tolist() == [2, 3, 7]


def test_the_older_colour_table_is_read_as_nibabel_reads_it(tmp_path):
    table = {0: ("unknown", 9, 0), 1: ("a", 90, 0), 2: ("b", 60, 0)}
    path = raw_annot(tmp_path / "lh.a.annot", [60, 9, 90, 0], table, numbered=False)
    assert read_surface_map(path).values.tolist() == nb.freesurfer.read_annot(path)[0][::-1].tolist()
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(DataError, match="cut off"):
        read_surface_map(path)


def test_one_colour_for_two_areas_is_refused_unless_their_sides_differ(tmp_path):
    path = raw_annot(tmp_path / "rh.a.annot", [5], {1: ("L_a", 5, 0), 2: ("R_a", 5, 0)})
    assert read_surface_map(path).values.tolist() == [2]
    with pytest.raises(DataError, match="'a' and 'b' the same colour"):
        read_surface_map(raw_annot(path, [5], {1: ("a", 5, 0), 2: ("b", 5, 0)}))


@pytest.mark.parametrize(
    "table",
    [
        "1 Visual\n2 Default\n",
        "0 Visual\n1 Default\n",
        "1 Visual\n2 Default\n3 Visual\n4 Default\n",
        "1 L_Visual\n2 L_Default\n3 R_Visual\n4 R_Default\n",
        "2 L_Default\n4 R_Default\n",
    ],
)
def test_a_table_names_both_hemispheres(tmp_path, table):
    path = annots(tmp_path, ["???", "L_one", "L_two"], ["???", "R_one", "R_two"])
    assert chosen(path, "Default", table) == [*BACK, *(N_VERTICES + BACK)]
    assert chosen(path, "R_Default", table) == chosen(path, "4", table) == (N_VERTICES + BACK).tolist()


@pytest.mark.parametrize(
    ("right", "table"),
    [
        (["???", "one", "two"], "1 LH_Visual\n2 LH_Default\n"),
        (["???", "one", "two"], "1 Visual\n2 Default\n3 Subcortex\n"),
        (["???", "one", "two"], "1001 Visual\n1002 Default\n"),
        (["???", "three", "four"], "1 Visual\n2 Default\n"),
    ],
)
def test_a_table_that_fits_one_hemisphere_is_refused(tmp_path, right, table):
    with pytest.raises(DataError, match=r"names\.txt does not name the labels of both hemispheres"):
        chosen(annots(tmp_path, ["???", "one", "two"], right), "1", table)


@pytest.mark.parametrize("sparse", [False, True])
def test_an_atlas_with_a_node_index(tmp_path, sparse):
    vertices = np.flatnonzero(LABELS) if sparse else np.arange(N_VERTICES)
    listed = np.random.default_rng(0).permutation(vertices).astype(np.int32)
    for side, name in enumerate(["lh", "rh"]):
        path = save_gifti(tmp_path / f"{name}.a.gii", side, [listed, LABELS[listed]], ["node index", "label"])
    surface = make_geometry(Axis.of_hemispheres(N_VERTICES, N_VERTICES), "fsLR", save_meshes(tmp_path))
    (region,) = make_regions(Regions(str(path), roi=("a=2,3",)), surface, "fsLR")
    assert (region.voxels[:, 0].tolist(), region.n_outside) == ([*BACK, *(N_VERTICES + FRONT)], 0)
    with pytest.raises(DataError, match="240 vertices, but the data's has 100"):
        read_surface_map(path).on(Axis.of_hemispheres(100, 100))


@pytest.fixture(scope="module")
def fsaverage():
    """With 163,842 vertices a hemisphere."""
    meshes = tuple(Mesh(*finer(*finer(*fsaverage5(side)))) for side in (0, 1))
    return Surface(Axis.of_hemispheres(163_842, 163_842), meshes, "")


@pytest.mark.parametrize(
    ("name", "template", "other"),
    [
        ("group.L.aparc.164k_fs_LR.label.gii", "fsLR", "fsaverage"),
        ("tpl-fsLR_hemi-L_den-164k_dseg.label.gii", "fsLR", "fsaverage"),
        ("L.fs_LR_to_fsaverage.164k_fs_L.label.gii", "fsaverage", "fsLR"),
        ("lh.aparc.annot", "fsaverage", "fsLR"),
    ],
)
def test_fslr_164k_and_fsaverage_are_told_apart_by_name(tmp_path, fsaverage, name, template, other):
    labels = np.int32(fsaverage.meshes[0].coords[:, 0] < -60)
    path = tmp_path / name
    uses = [Regions(str(path), roi=("a=1",))]
    if name.endswith("annot"):
        nb.freesurfer.write_annot(path, labels, COLOURS, ["unknown", "a", "b"])
    else:
        save_gifti(path, 0, [labels], ["label"])
        uses.append(Regions(roi=(f"a={path}",)))
    for regions in uses:
        (region,) = make_regions(regions, fsaverage, template)
        assert region.voxels[:, 0].tolist() == np.flatnonzero(labels).tolist()
        with pytest.raises(DataError, match=f"is on {template}, but the data are on {other}"):
            make_regions(regions, fsaverage, other)


def test_they_are_told_apart_by_content_where_no_name_says(tmp_path, fsaverage):
    mesh = fsaverage.meshes[0]
    slabs = np.int32(mesh.coords[:, 1] // 20 + 9)
    regions = Regions(str(save_gifti(tmp_path / "a.gii", 0, [slabs], ["label"])), roi=("a=9",))
    (region,) = make_regions(regions, fsaverage, "fsaverage")
    assert len(region.voxels) == (slabs == 9).sum()
    save_gifti(tmp_path / "a.gii", 0, [slabs[np.argsort(mesh.coords[:, 2])]], ["label"])
    with pytest.raises(DataError, match="scattered vertices"):
        make_regions(regions, fsaverage, "fsaverage")
    path = save_gifti(tmp_path / "a.surf.gii", 0, [mesh.coords, mesh.faces], ["pointset", "triangle"])
    with pytest.raises(DataError, match=r"a\.surf\.gii is on fsaverage, but the data are on fsLR"):
        make_geometry(fsaverage.axis, "fsLR", [path, path])
