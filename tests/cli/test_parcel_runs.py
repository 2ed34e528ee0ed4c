"""`sccn matrices` on parcels and positions, from the flags to the report."""

import contextlib
import os
import re
import shlex
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from sccn_bids import analyze
from sccn_bids.cli import tools
from sccn_bids.files.tables.tsv import read_tsv
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.results.load import load_results
from sccn_bids.runner import stages
from tests import parcels

IMAGE = parcels.label_image()
LABELS, CENTRES, TOUCHING = parcels.labels_of(IMAGE), parcels.centres(IMAGE), parcels.touching(IMAGE)
X = np.arange(30) % 2
LOST = 2  # someone lacks this parcel
KEPT = np.arange(24) != LOST
POINTS = "brain=xyz.tsv --adjacency touch.npy"


def patch_around(node):
    return np.setdiff1d([node, *np.flatnonzero(TOUCHING[node])[:3]], [LOST])


TRUE = patch_around(CENTRES[:, 1].argmin()), patch_around(CENTRES[:, 1].argmax())
Z = parcels.symmetric_noise(30, 24)
for ends in (TRUE, TRUE[::-1]):
    Z[np.ix_(X == 1, *ends)] += 0.5
Z[:, range(24), range(24)] = np.inf
Z[4, LOST], Z[4, :, LOST] = np.nan, np.nan


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, warm):
    monkeypatch.chdir(tmp_path)
    parcels.write_people(tmp_path / "p.tsv", 30)
    parcels.save("atlas.nii.gz", IMAGE)
    np.save("z.npy", Z)
    np.save("touch.npy", TOUCHING)
    rows = [f"<i>n{k}</i>\t{x}\t{y}\t{z}\n" for k, (x, y, z) in enumerate(CENTRES, 1)]
    (tmp_path / "xyz.tsv").write_text("name\tx\ty\tz\n" + "".join(rows))
    return tmp_path


def run(coords="brain=atlas.nii.gz", more="", matrices="z.npy"):
    model = "--matrix-ids p.tsv --participants-file p.tsv --test x --nprocs 1 --analysis-label m"
    model += " --n-permutations 19 --n-resamples 10"
    return tools.main(f"matrices out --matrices {matrices} --coords {coords} {model} {more}".split())


def volume(saved, name):
    image = nb.load(saved.folder / name)
    assert np.allclose(image.affine, parcels.AFFINE)
    return np.asarray(image.dataobj)


def numbers(cell):
    return [int(number) for number in cell.split("; ")]


def test_parcels_give_what_python_gives_and_are_painted_whole(no_reports):
    assert run(more="--min-distance 7") == 0
    saved = load_results("out/group/m")
    z, touching = Z[:, KEPT][:, :, KEPT], TOUCHING[np.ix_(KEPT, KEPT)]
    expected = analyze(
        z, CENTRES[KEPT], None, X, adjacency_a=touching, min_distance=7, n_permutations=19, n_resamples=10
    )
    assert np.array_equal(saved.null["brain:brain"], expected.null)
    near = cdist(CENTRES[KEPT], CENTRES[KEPT]) < 7
    assert near.sum() > len(near) and np.array_equal(np.isnan(saved.results["brain:brain"].t), near)

    best = saved.findings.iloc[0]
    assert best.significant
    assert sorted(numbers(best[f"nodes_{s}"]) for s in "ab") == sorted(LABELS[x].tolist() for x in TRUE)
    for side in "ab":
        labels = numbers(best[f"nodes_{side}"])
        inside = np.isin(IMAGE, labels)
        assert np.array_equal(volume(saved, best[f"mask_{side}"]), inside)
        assert best[f"size_{side}"] == len(labels)
        stem, shares = (
            f"finding-01_side-{side}_stat-stability",
            getattr(expected.findings[0], f"stability_{side}"),
        )
        assert np.allclose(read_tsv(saved.folder / f"{stem}_nodes.tsv").stability, shares)
        assert volume(saved, f"{stem}_statmap.nii.gz")[inside].min() > 0.5
        assert best[f"volume_{side}"] == inside.sum() * parcels.VOXEL_MM3
        assert [best[f"{axis}_{side}"] for axis in "xyz"] == pytest.approx(parcels.centre(inside), abs=0.01)
        assert f"{labels[0]} ({np.mean(IMAGE[inside] == labels[0]):.0%})" in best[f"labels_{side}"]

    assert np.array_equal(volume(saved, "roi-brain_dseg.nii.gz"), np.where(LABELS[LOST] == IMAGE, 0, IMAGE))
    assert set(volume(saved, "roi-brain_coverage.nii.gz")[LABELS[LOST] == IMAGE]) == {29}
    finite = np.nan_to_num(z, posinf=0) + np.eye(23) * np.arange(30)[:, None, None]
    mean_t = np.nanmean(np.where(near, np.nan, stats.ttest_ind(finite[X == 1], finite[X == 0])[0]), axis=1)
    painted = volume(saved, "pair-brain+brain_side-a_stat-meant_statmap.nii.gz")
    for label, value in zip(LABELS[KEPT], mean_t, strict=True):
        assert np.allclose(painted[label == IMAGE], value, atol=1e-4)
    nodes = read_tsv(saved.folder / "roi-brain_nodes.tsv")
    assert nodes.node.tolist() == LABELS.tolist() and nodes.analysed.tolist() == KEPT.tolist()
    assert nodes.n_neighbours.tolist() == TOUCHING.sum(axis=1).tolist()
    maps = read_tsv(saved.folder / "pair-brain+brain_side-a_nodes.tsv")
    assert maps.node.tolist() == LABELS[KEPT].tolist() and np.allclose(maps.mean_t, mean_t, atol=1e-4)


def test_positions_and_correlations_give_tables_and_no_image(no_reports, capsys):
    np.save("r.npy", np.tanh(Z))
    assert run(POINTS, "--values correlation", "r.npy") == 0
    saved = load_results("out/group/m")
    saved.summary["command"] = ""
    assert "computed beforehand and Fisher z-transformed" in write_up(SavedStudy(saved)).markdown
    best = saved.findings.iloc[0]
    assert sorted(numbers(best[f"nodes_{s}"]) for s in "ab") == sorted((x + 1).tolist() for x in TRUE)
    assert np.allclose(saved.scores.finding_01, Z[np.ix_(range(30), *TRUE)].mean(axis=(1, 2)), atol=1e-5)
    assert best.x_a == pytest.approx(CENTRES[np.array(numbers(best.nodes_a)) - 1, 0].mean(), abs=0.01)
    assert best[["mask_a", "mask_b", "volume_a", "volume_b"]].isna().all()
    assert not list(saved.folder.glob("*.nii.gz"))
    strongest = np.argsort(-saved.results["brain:brain"].pattern.profile_statistics_a)[:3]
    named = np.array(re.findall(r"<i>n(\d+)</i>", capsys.readouterr().out), int) - 1
    assert list(named) == list(np.flatnonzero(KEPT)[strongest]) and set(named) <= set(np.concatenate(TRUE))


def test_a_dry_run_shards_and_the_saved_command(no_reports, folder, capsys):
    assert run(POINTS, "--dry-run") == 0
    assert "23 x 23 nodes  253 edges" in capsys.readouterr().out and not (folder / "out").exists()
    assert run(POINTS, "--shard 1/2") == run(POINTS) == 0
    assert "Resuming" in capsys.readouterr().err
    assert tools.main(shlex.split(load_results("out/group/m").summary["command"])[1:]) == 0
    assert "finished already" in capsys.readouterr().err
    np.save("touch.npy", np.ones((24, 24)))
    assert run(POINTS) == 73
    assert "differs in: the input data" in capsys.readouterr().err


@pytest.fixture
def single_edge(monkeypatch):
    """Whatever the search finds, the result is the edge between the first node and the sixth."""
    infer = stages.infer

    def shrunk(*arguments):
        (result,) = infer(*arguments)
        ends = {"voxels_a": np.array([0]), "voxels_b": np.array([5]), "significant": True}
        return [replace(result, findings=(replace(result.findings[0], **ends),))]

    monkeypatch.setattr(stages, "infer", shrunk)


def words_of(folder):
    """The page, the methods and the figures, without the paper's title."""
    page, methods = ((folder / name).read_text() for name in ("report.html", "methods.md"))
    figures = "".join(path.read_text() for path in (folder / "figures").iterdir())
    return re.sub(r'data:image[^"]+|Network method for voxel-pair-level', "", page + methods + figures)


@pytest.mark.parametrize(
    ("coords", "unit", "phrase"),
    [
        ("brain=atlas.nii.gz", "parcel", "met at a face, an edge or a corner"),
        (POINTS, "node", "&lt;i&gt;n7&lt;/i&gt; (100%)"),
    ],
)
def test_the_report_of_a_single_edge_speaks_of_its_nodes(single_edge, folder, capsys, coords, unit, phrase):
    assert run(coords, "--space MNI152NLin6Asym --min-distance 3") == 0
    assert f"right thalamus: 1 {unit} at" in capsys.readouterr().out
    result = folder / "out" / "group" / "m"
    text = words_of(result)
    assert "voxel" not in text.lower() and "<i>" not in text
    assert phrase in text and f"right thalamus: 1 {unit} around" in text and f"brain (23 {unit}s)" in text
    assert f"{unit}s whose centres were less than 3 mm apart" in text
    (result / "report.html").unlink()
    assert run(coords, "--reports-only") == 0
    assert phrase in words_of(result)


def test_a_single_edge_between_voxels_and_parcels(single_edge, folder):
    seed = np.zeros(parcels.SHAPE, np.uint8)
    seed[0, :4, :3] = 1
    parcels.save("seed.nii", seed)
    np.save("z.npy", np.random.default_rng(0).normal(size=(30, 12, 24)) + X[:, None, None])
    assert run("seed=seed.nii brain=atlas.nii.gz") == 0
    saved = load_results("out/group/m")
    best = saved.findings.iloc[0]
    assert np.argwhere(volume(saved, best.mask_a)).tolist() == [[0, 0, 0]] and best.nodes_a is None
    assert np.array_equal(volume(saved, best.mask_b), LABELS[5] == IMAGE) and best.nodes_b == str(LABELS[5])
    assert re.search(r"1 voxel of seed at .* and 1 parcel of brain at", words_of(saved.folder))


def test_cautions_that_the_search_raises_reach_the_console_and_the_log(no_reports, folder, capsys):
    noisy = Z.copy()
    noisy[7] *= 6
    np.save("z.npy", noisy)
    for _ in range(2):  # the second run finds the result finished
        assert run() == 0
        cautions = load_results("out/group/m").summary["warnings"]
        assert any("as far from the rest" in text for text in cautions)
        console = capsys.readouterr().err
        assert [console.count(text) for text in cautions] == [1] * len(cautions)
    for log in folder.glob("out/logs/*.log"):
        assert all(text in log.read_text() for text in cautions)


def test_a_dry_run_counts_the_scratch_of_unfinished_work_alone(capsys):
    assert run(more="--shard 1/1") == run(more="--dry-run") == 0
    assert "Scratch space: 0 MB" in capsys.readouterr().out


def test_a_reader_that_has_had_enough_is_no_error(no_reports):
    for command in (run, lambda: run(more="--dry-run"), lambda: tools.main(["regions", "atlas.nii.gz"])):
        reader, writer = os.pipe()
        os.close(reader)
        with os.fdopen(writer, "w", buffering=1) as closed, contextlib.redirect_stdout(closed):
            assert command() == 0
