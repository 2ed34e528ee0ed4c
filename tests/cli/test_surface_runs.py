"""Both levels on CIFTI and GIFTI studies with a planted truth."""

import shlex
import shutil

import nibabel as nb
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from scipy.sparse.csgraph import connected_components

from sccn_bids import plotting
from sccn_bids.cli import tools
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.files.images.cifti import open_cifti, save_cifti
from sccn_bids.results.load import load_results
from sccn_bids.simulate.dataset import simulate_dataset
from tests.commands import MODEL, Study, best_dice, numbers, sccn_bids, summary, table, validator_errors
from tests.conftest import _skip_reports
from tests.fmriprep import make_run, noise
from tests.surfaces import real_files


@pytest.fixture(scope="module")
def cifti(warm, tmp_path_factory):
    """Analysed, with the group's report and that of sub-01. Do not write into it."""
    folder = tmp_path_factory.mktemp("cifti")
    truth = simulate_dataset(
        folder / "data", n_subjects=16, n_volumes=200, region_size=90, effect=1, file_format="cifti"
    )
    study = Study(truth, folder / "out")
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        assert study.group(*truth.participant_flags) == 0
    assert study.group("--reports-only") == 0
    assert study.participant("--reports-only", "--participant-label", "01") == 0
    return study


def pieces_of(vertices, faces):
    """Which connected piece of the mesh each of the vertices is in."""
    corner_of = (vertices[:, None, None] == faces[np.isin(faces, vertices).any(axis=1)]).any(axis=2)
    return connected_components(corner_of @ corner_of.T)[1]


def test_a_pair_of_cortex_and_thalamus_is_recovered_and_reported(cifti):
    assert best_dice(cifti) >= 0.8
    folder, row = cifti.result(), table(cifti.result() / "findings.tsv").iloc[0]
    bold, mask = nb.load(next(cifti.truth.folder.rglob("*.dtseries.nii"))), nb.load(folder / row.mask_a)
    assert row.mask_a == "finding-01_side-a_mask.dscalar.nii"
    assert mask.header.get_axis(1) == bold.header.get_axis(1)
    assert 3 * row.size_a < row.area_a < 12 * row.size_a and row.volume_b == 27 * row.size_b
    assert np.isnan(row.volume_a) and np.isnan(row.area_b)
    page, person = (folder / "report.html").read_text(), (cifti.out / "sub-01.html").read_text()
    assert all(text in page for text in (f"{row.size_a} vertices of insula", "mm²", "side of a triangle"))
    assert "vertexs" not in (folder / "figures" / "pair-insula-thalamus_matrix.svg").read_text()
    assert "vertexs" not in page + person and "left, lateral" in person and "z = " in person
    figure = (folder / "figures" / "finding-01.svg").read_text()
    assert "left, lateral" in figure and "z = " in figure
    assert validator_errors(cifti.out) == []


def test_a_saved_result_is_drawn_from_its_folder_alone(cifti, tmp_path):
    saved = load_results(shutil.copytree(cifti.result(), tmp_path / "moved"))
    cortex = plotting.plot_sub_areas(saved.results[cifti.pair], saved=saved).axes[0]
    pixels = cortex.images[0].get_array()
    rows, columns = np.nonzero(np.abs(pixels - np.array([0xD5, 0x5E, 0])).sum(axis=2) < 9)
    assert 0.2 < columns.mean() / pixels.shape[1] < 0.5  # the front of the left insula, with the nose left
    assert 0.4 < rows.mean() / pixels.shape[0] < 0.85


def test_shards_the_published_method_and_the_recorded_command(cifti, no_reports, tmp_path, capsys):
    study = Study(cifti.truth, shutil.copytree(cifti.out, tmp_path / "out"))
    assert study.group("--dry-run") == 0
    assert "90 vertices x 90 voxels" in capsys.readouterr().out
    assert study.group("--shard", "1/2", label="b") == study.group(label="b") == 0
    assert numbers(study.result("b")) == numbers(cifti.result())
    assert study.group("--method", "published", label="published") == 0
    clusters = nb.load(next(study.result("published").glob("*side-a_dseg.dlabel.nii")))
    faces, vertices = load_fsaverage()["pial"].parts["left"].faces, clusters.header.get_axis(1).vertex
    labels = clusters.get_fdata()[0]
    assert labels.max() > 1
    for label in range(1, int(labels.max()) + 1):
        assert not pieces_of(vertices[labels == label], faces).any()
    assert sccn_bids(*shlex.split(summary(study.result("b"))["command"])[1:]) == 0


def test_paired_gifti_beside_stored_volumes(no_reports, tmp_path):
    sizes = {"n_subjects": 12, "n_volumes": 150, "n_sessions": 2, "region_size": 60, "effect": 1}
    study = Study(simulate_dataset(tmp_path / "data", file_format="gifti", **sizes), tmp_path / "out")
    make_run(study.truth.folder, "sub-02_ses-1_task-rest", noise(150))
    assert sccn_bids(study.truth.folder, study.out, "participant", "--roi", "insula=sphere:0,0,0,6") == 0
    paired = (*MODEL, "--paired", 2, 1)
    assert study.group(*study.truth.participant_flags, "--n-permutations", 39, model=paired) == 0
    assert best_dice(study) >= 0.8
    row = table(study.result() / "findings.tsv").iloc[0]
    assert row.mask_b == "finding-01_side-b_hemi-R_mask.shape.gii"
    assert validator_errors(study.out) == []
    words = (study.truth.folder, study.out, *study.truth.participant_flags, *paired)
    assert tools.main(["slurm", *map(str, words)]) == 0
    assert "--space fsaverage5" in next(study.out.glob("logs/slurm/*/group.sh")).read_text()


def test_two_banks_of_a_sulcus_stay_apart_on_the_real_axis(shared_data, no_reports, tmp_path):
    atlas, meshes = real_files(shared_data)
    axis = open_cifti(atlas).axis
    surface = make_geometry(axis, "fsLR", meshes)
    mm, faces = nb.load(meshes[0]).agg_data()
    centre = (-44, -16, 42)  # in the central sulcus
    ball = np.flatnonzero(np.linalg.norm(mm - centre, axis=1) <= 5)
    pieces = pieces_of(ball, faces)
    banks = [np.flatnonzero(np.isin(axis.vertices[:29_696], ball[pieces == k])) for k in np.unique(pieces)]
    banks = sorted(banks, key=len)[-2:]
    gap = np.linalg.norm(surface.to_mm(banks[0][:, None])[:, None] - surface.to_mm(banks[1][:, None]), axis=2)
    assert len(banks[0]) >= 10 and gap.min() < 5
    thalamus = surface.in_sphere([-12, -20, 8], 3.5)[:, 0]
    used = np.concatenate([surface.in_sphere(centre, 8), surface.in_sphere([-12, -20, 8], 7)])[:, 0]
    rng, root, data = np.random.default_rng(0), tmp_path / "data", np.zeros((len(axis), 40), np.float32)
    for person in range(16):
        data[used] = rng.standard_normal((len(used), 40))
        data[np.concatenate([*banks, thalamus])] += person % 2 * rng.standard_normal(40)
        name = f"sub-{person}/func/sub-{person}_task-rest_space-fsLR_den-91k_bold.dtseries.nii"
        save_cifti(root / name, axis, data, tr=3)
    rows = "".join(f"sub-{person}\t{('control', 'patient')[person % 2]}\n" for person in range(16))
    (root / "participants.tsv").write_text(f"participant_id\tdiagnosis\n{rows}")
    regions = ("--roi", "a=sphere:-44,-16,42,8", "--roi", "b=sphere:-12,-20,8,7", "--surface", *meshes)
    options = ("--denoise-strategy", "none", "--n-permutations", 39, "--analysis-label", "a", "--nprocs", 1)
    options += ("--n-resamples", 0)
    assert sccn_bids(root, tmp_path / "out", "group", *regions, *MODEL, *options) == 0
    shutil.rmtree(root)
    saved = load_results(tmp_path / "out" / "group" / "a")
    found = [
        [np.flatnonzero(nb.load(saved.folder / name).get_fdata()[0]) for name in (row.mask_a, row.mask_b)]
        for row in saved.findings[saved.findings.significant].itertuples()
    ]
    assert not any(all(np.isin(bank, a).any() for bank in banks) for a, _ in found)
    for bank in banks:
        shared = [np.isin(a, bank).sum() * np.isin(b, thalamus).sum() for a, b in found]
        a, b = found[np.argmax(shared)]
        assert 2 * max(shared) / (len(a) * len(b) + len(bank) * len(thalamus)) >= 0.8
