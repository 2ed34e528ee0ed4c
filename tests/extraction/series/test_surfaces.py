"""From CIFTI and GIFTI runs, and their kinds of region, to stored series."""

import shutil
from types import SimpleNamespace

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage_data
from nilearn.signal import clean

from sccn_bids.cli import tools
from sccn_bids.cli.slurm.apptainer import image_command
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.regions import atlas_archive, meshes
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.interfaces import ExtractVoxels, PairRegions
from sccn_bids.settings import Selection
from sccn_bids.study.pair_file import load_pair
from tests import surfaces
from tests.fmriprep import cohort_of, extract, find_bold_runs, make_run, make_settings, save
from tests.surfaces import CORTEX, LABELS, N_VERTICES, STEM, make_surface_run, save_gifti

KINDS = pytest.mark.parametrize("kind", ["cifti", "gifti"])
CLUSTER = SimpleNamespace(image="x.sif", bind=[], scratch_variable=None)
MODELS = surfaces.brain_models()


@pytest.fixture
def flags(tmp_path):
    return {"atlas": str(surfaces.save_atlas(tmp_path)), "surface": surfaces.save_meshes(tmp_path / "meshes")}


def nodes(root, spec, **flags):
    (region,) = plan_extraction(make_settings(root, **flags | {"roi": (f"r={spec}",)})).regions
    return region.voxels[:, 0].tolist()


@KINDS
def test_series_match_nibabel_and_nilearn(root, flags, kind):
    images, _ = make_surface_run(root, kind)
    columns = ("csf", "trans_x")
    (run,) = extract(root, denoise_strategy="none", confounds=columns, high_pass=0.01, **flags)
    inside = LABELS[CORTEX] == 2
    if kind == "cifti":
        raw = nb.load(images[0]).get_fdata()[:, len(CORTEX) + np.flatnonzero(inside)]
    else:
        raw = nb.load(images[1]).agg_data()[CORTEX[inside]].T.astype(float)
    table = pd.read_csv(root / f"{STEM}_desc-confounds_timeseries.tsv", sep="\t")[list(columns)]
    expected = clean(raw, confounds=table, high_pass=0.01, t_r=2.0, detrend=False, standardize=None)
    np.testing.assert_allclose(np.load(run.series("b").path), (expected - expected.mean(axis=0)).T, atol=0.01)
    assert not run.warnings and len(run.series("b").sources) == len(images) + 1
    assert extract(root, denoise_strategy="none", confounds=columns, high_pass=0.01, **flags) == []


def test_invalid_vertices_are_left_out_and_do_not_leak_into_smoothed_ones(root, flags):
    data = np.tile(np.random.default_rng(0).normal(1000, 10, 70), (len(MODELS), 1)).astype(np.float32)
    data[20], data[21, 5] = 0, np.nan
    make_surface_run(root, "cifti", data)
    (run,) = extract(root, denoise_strategy="none", smoothing_fwhm=4, **flags)
    series = np.load(run.series("a").path)
    assert len(series) == (LABELS == 1).sum() - 2 == nb.load(run.series("a").mask_paths[0]).get_fdata().sum()
    np.testing.assert_allclose(series - series[:, :1], [data[0] - data[0, 0]] * len(series), atol=0.01)


@pytest.mark.parametrize("extension", ["annot", "label.gii"])
def test_an_atlas_of_two_files_keeps_the_hemispheres_apart(root, flags, tmp_path, extension, capsys):
    make_surface_run(root, "gifti")
    names = ["unknown", "front", "back"]
    for side, name in enumerate(["lh", "rh"]):
        path = tmp_path / f"{name}.made.{extension}"
        if extension == "annot":
            nb.freesurfer.write_annot(path, LABELS, np.arange(1, 13).reshape(3, 4), names)
        else:
            save_gifti(path, side, [LABELS], ["label"], dict(enumerate(names)))
    flags["atlas"], front = str(path), np.flatnonzero(LABELS == 1)
    assert nodes(root, "R_front", **flags) == nodes(root, "3", **flags) == (N_VERTICES + front).tolist()
    assert nodes(root, "*front", **flags) == [*front, *(N_VERTICES + front)]
    assert tools.main(["regions", str(path), "L_back", "--surface", *map(str, flags["surface"])]) == 0
    label, name, n, area, *rest = capsys.readouterr().out.splitlines()[1].split("\t")
    assert (label, name, n, *rest) == ("2", "L_back", "60", "0", "0", "-6,2,1")
    assert int(area) == pytest.approx(4.5 * 11, abs=0.5)


def test_masks_and_spheres(root, flags, tmp_path):
    make_surface_run(root, "cifti")
    right = save_gifti(tmp_path / "mask.shape.gii", 1, [np.float32(np.arange(N_VERTICES) < 3)], ["shape"])
    assert nodes(root, right, **flags) == [len(CORTEX), len(CORTEX) + 1]  # vertex 0 is on the medial wall
    scalars = surfaces.save_cifti(tmp_path / "mask.dscalar.nii", np.arange(len(MODELS)) > 490, MODELS)
    assert nodes(root, scalars, **flags) == [491, 492, 493]
    volume = save(tmp_path / "mask.nii.gz", np.ones((3, 3, 3)), surfaces.AFFINE)
    assert (
        nodes(root, volume, **flags)
        == np.flatnonzero(MODELS.name == "CIFTI_STRUCTURE_THALAMUS_LEFT").tolist()
    )
    assert MODELS.vertex[nodes(root, "sphere:-5.5,0,0.5,0.6", **flags)].tolist() == [5, 19 * 12 + 5]
    with pytest.raises(UsageError, match="only choose subcortical voxels"):
        nodes(root, save(tmp_path / "cortex.nii.gz", np.ones((9, 9, 2)), np.eye(4)), **flags)


def test_a_volume_does_not_lose_its_cortical_part_unnoticed(root, flags, tmp_path):
    make_surface_run(root, "cifti")
    labels, affine = np.zeros((6, 24, 3), "u1"), surfaces.AFFINE.copy()
    affine[1, 3] = 0
    labels[:, 20:23], labels[0, 0, 0] = 1, 2
    flags["atlas"] = str(save(tmp_path / "volume.nii", labels, affine))
    assert nodes(root, "1", **flags) == np.flatnonzero(MODELS.volume_mask).tolist()
    with pytest.raises(UsageError, match="reaches into the cortex"):
        nodes(root, "1,2", **flags)


@pytest.mark.parametrize("as_mask", [False, True])
def test_what_the_data_lack_of_a_region_counts_against_coverage(root, flags, tmp_path, caplog, as_mask):
    inside = MODELS.volume_mask | ((MODELS.vertex < 24) & (MODELS.name == "CIFTI_STRUCTURE_CORTEX_LEFT"))
    path = surfaces.save_cifti(tmp_path / "network.dscalar.nii", inside, MODELS)
    flags |= {"roi": (f"a={path}",), "atlas": None} if as_mask else {"roi": ("a=1",), "atlas": str(path)}
    make_surface_run(root, "gifti")
    (run,) = extract(root, **flags)
    assert run.series("a").coverage == pytest.approx(22 / 76) and "54 of the 76" in caplog.text


@pytest.mark.parametrize("n_listed", [N_VERTICES, 200])
def test_a_node_index_places_the_rows_and_is_no_volume(root, flags, n_listed):
    images, data = make_surface_run(root, "gifti")
    listed = np.random.default_rng(0).permutation(N_VERTICES)[:n_listed].astype(np.int32)
    for side, (path, half) in enumerate(zip(images, np.split(data, 2), strict=True)):
        save_gifti(path, side, [listed, *half[listed].T.copy()], ["node index"] + ["time series"] * 70)
    (run,) = extract(root, denoise_strategy="none", **flags)
    expected = data[
        N_VERTICES + np.intersect1d(np.flatnonzero((LABELS == 2) & (surfaces.COLUMN > 0)), listed)
    ]
    series = np.load(run.series("b").path)
    np.testing.assert_allclose(series - series[:, :1], expected - expected[:, :1], atol=0.01)


def test_a_subcortex_stored_as_las_is_the_same_as_one_stored_as_ras(root, flags):
    voxels = np.flatnonzero(MODELS.volume_mask)
    order = np.concatenate([np.flatnonzero(MODELS.surface_mask), voxels[::-1]])
    flip = np.array([[-1, 0, 0, 5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    las = MODELS[order]
    las.voxel[las.volume_mask, 0] = 5 - las.voxel[las.volume_mask, 0]
    for person, shift in (("01", None), ("02", None), ("03", 0), ("04", 1)):
        (image,), data = make_surface_run(root, "cifti", stem=STEM.replace("01", person))
        if shift is not None:
            las.affine = surfaces.AFFINE @ flip + shift * np.eye(4, k=3)
            surfaces.save_cifti(image, data[order], las)
    ras, _, flipped, moved = extract(root, smoothing_fwhm=3, **flags | {"roi": ("a=sphere:-4,42,2,4.5",)})
    np.testing.assert_array_equal(np.load(flipped.series("a").path), np.load(ras.series("a").path))
    assert moved.status == "failed" and "its subcortex lies on" in moved.reason


def test_surfaces_are_used_where_there_is_nothing_else_or_the_atlas_is_one(root, flags):
    def space(**flags):
        return plan_extraction(make_settings(root, **flags)).space

    make_surface_run(root, "cifti")
    assert find_bold_runs(root, Selection())[0].stem == "sub-01_task-rest_space-fsLR_den-91k"
    make_run(root, space="MNIPediatricAsym")
    assert (space(), space(**flags)) == ("MNIPediatricAsym", "fsLR")
    with pytest.raises(UsageError, match="lies on a surface, but the data are volumes"):
        space(space="MNIPediatricAsym", atlas=flags["atlas"])


def test_an_index_without_surfaces_stays_good(root, tmp_path):
    make_run(root)
    find_bold_runs(root, Selection(bids_database_dir=tmp_path / "index"))
    images, _ = make_surface_run(root, "gifti")
    (run,) = find_bold_runs(root, Selection(space="fsaverage5", bids_database_dir=tmp_path / "index"))
    assert run.images == images


def test_real_listings(shared_data, tmp_path):
    found = set()
    for number, listing in enumerate(sorted((shared_data / "layouts" / "fmriprep").rglob("*.txt"))):
        names = [line.rpartition("/")[2] for line in listing.read_text().split() if "_task-" in line]
        for space, ending in (("fsLR", "_bold.dtseries.nii"), ("fsaverage5", "_bold.func.gii")):
            if wanted := [name for name in names if f"space-{space}" in name and name.endswith(ending)]:
                (func := tmp_path / f"{number}{space}" / wanted[0].split("_")[0] / "func").mkdir(parents=True)
                for name in names:
                    (func / name).touch()
                task = wanted[0].split("task-")[1].split("_")[0]
                runs = find_bold_runs(func.parents[1], Selection(space=space, task_id=task))
                images = sorted(path.name for run in runs for path in run.images)
                assert images == sorted(name for name in wanted if f"task-{task}_" in name)
                assert all(run.confounds and run.sidecars() for run in runs)
                found.add(space)
    assert found == {"fsLR", "fsaverage5"}


def test_meshes_and_atlases_that_do_not_fit_are_refused(root, flags, tmp_path):
    make_surface_run(root, "cifti")
    left, right = flags["surface"]
    coords, faces = surfaces.sheet(0)
    denser = save_gifti(
        tmp_path / "x.surf.gii", 0, [np.tile(coords, (2, 1)), faces], ["pointset", "triangle"]
    )
    for wrong, message in (
        ({"surface": (right, left)}, "given as the left hemisphere, but is the right"),
        ({"surface": (denser, right)}, "480 vertices, but the data's left hemisphere has 240"),
        ({"atlas": str(surfaces.save_atlas(tmp_path / "other", 300))}, "mesh of 300 vertices.*that density"),
        ({"surface": None}, "No meshes are known.*--surface LEFT RIGHT"),
        ({"atlas": str(shutil.copy(flags["atlas"], tmp_path / "tpl-onavg_a.dlabel.nii"))}, "is on onavg"),
        ({"atlas": str(left)}, "is a mesh"),
        ({"surface": (shutil.copy(left, tmp_path / "tpl-fsaverage_white.surf.gii"), right)}, "on fsaverage"),
    ):
        with pytest.raises((DataError, UsageError), match=message):
            extract(root, **flags | wrong)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("kind", "fault", "message"),
    [
        ("gifti", "swapped", "hemispheres may be swapped"),
        ("gifti", "half", "hemi-R"),
        ("gifti", "no TR", "no RepetitionTime"),
        ("gifti", "cut", "cut off or damaged"),
        ("cifti", "no TR", "no RepetitionTime"),
        ("cifti", "cut", "cut off or damaged"),
        ("cifti", "density", "has other nodes than the study's"),
        ("cifti", "version", "CIFTI-1"),
    ],
)
def test_a_bad_run_fails_alone(root, flags, kind, fault, message):
    make_surface_run(root, kind)
    images, data = make_surface_run(root, kind, stem=STEM.replace("01", "02"), step=0)
    contents = [path.read_bytes() for path in images]
    if fault == "swapped":
        for path, content in zip(images, contents[::-1], strict=True):
            path.write_bytes(content)
    elif fault == "half":
        images[1].unlink()
    elif fault == "no TR":
        for path in images[0].parent.glob("*bold.json"):
            path.unlink()
    elif fault == "density":
        surfaces.save_cifti(images[0], data, surfaces.brain_models(300))
    else:
        images[0].write_bytes(contents[0][:-999] if fault == "cut" else contents[0].replace(b'n="2', b'n="1'))
    good, bad = extract(root, **flags)
    assert (good.status, bad.status) == ("done", "failed")
    assert message in bad.reason


def test_templateflows_meshes_are_the_default_and_jobs_get_them(shared_data, root, tmp_path, monkeypatch):
    atlas, real = surfaces.real_files(shared_data)
    axis = surfaces.BrainModelAxis.from_surface(np.arange(50), 32_492, "CortexLeft")
    surfaces.save_cifti(root / f"{STEM}_space-fsLR_den-91k_bold.dtseries.nii", np.ones((50, 9)), axis)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(home := tmp_path / "templateflow"))
    monkeypatch.setattr(atlas_archive, "_download", lambda entry: None)
    settings = make_settings(root, atlas=str(atlas), roi=("a=*LH*",))
    with pytest.raises(MissingInputError, match=r"could not be downloaded.*--surface LEFT RIGHT"):
        plan_extraction(settings)
    (home / "tpl-fsLR").mkdir(parents=True)
    for side, path in zip("LR", real, strict=True):
        shutil.copy(path, home / "tpl-fsLR" / f"tpl-fsLR_den-32k_hemi-{side}_midthickness.surf.gii")
    np.testing.assert_array_equal(
        plan_extraction(settings).geometry.meshes[1].coords, nb.load(real[1]).agg_data()[0]
    )
    assert f"TEMPLATEFLOW_HOME={home}" in image_command(CLUSTER, settings, [])[-1]


def test_templateflow_lists_every_default_mesh():
    for known in meshes.TEMPLATES.values():
        assert all(atlas_archive.is_listed(entry.path.name) for entry in meshes._entries(*known, "R"))


def test_jobs_in_an_image_get_the_given_meshes(root, flags, tmp_path):
    folder = shutil.move(tmp_path / "meshes", tmp_path.with_name(f"{tmp_path.name}-meshes"))
    settings = make_settings(root, **flags | {"surface": tuple(sorted(folder.iterdir()))})
    assert f"--bind {folder}:{folder}:ro" in image_command(CLUSTER, settings, [])


def test_the_interfaces_take_surface_runs_and_masks(root, flags, tmp_path):
    images, _ = make_surface_run(root, "gifti")
    masks = {
        name: save_gifti(tmp_path / f"{name}.shape.gii", side, [np.float32(inside)], ["shape"])
        for side, (name, inside) in enumerate({"a": surfaces.ROW < 2, "b": surfaces.ROW % 19 == 0}.items())
    }
    inputs = {"bids_dir": root, "out_dir": tmp_path / "out", "surface": list(flags["surface"])}
    outputs = ExtractVoxels(bold=images[1], regions=masks, **inputs).run(cwd=tmp_path).outputs
    assert [path.rpartition("hemi-")[2] for path in outputs.masks] == ["L_mask.shape.gii", "R_mask.shape.gii"]
    gather = PairRegions(region_a="a", region_b="b", series=[outputs.series])
    pair = load_pair(gather.run(cwd=tmp_path).outputs.pair)
    np.testing.assert_array_equal(pair.coords_a, surfaces.sheet(0)[0][:24])
    assert [graph.n_pieces for graph in pair.graphs] == [1, 2]


def test_a_whole_brain_that_was_stored_with_its_medial_wall_is_analysed_without(root, monkeypatch):
    make_surface_run(root, "gifti", np.random.default_rng(0).normal(size=(20_484, 70)).astype("f4"))
    with monkeypatch.context() as patch:
        patch.setattr("sccn_bids.extraction.regions.resolve.off_wall", lambda name, *region: region[:2])
        extract(root, atlas=None, roi=(), whole_brain=True, denoise_strategy="none")
    kept = cohort_of(root).regions["brain"].kept
    thickness = np.concatenate(list(load_fsaverage_data(data_type="thickness").data.parts.values()))
    assert len(kept) == 20_484 and kept.mean() > 0.9 and not kept[thickness < 0.5].any()
