"""`sccn apply` and `sccn compare` on ready matrices, and the settings file of those."""

import re
import shlex
import shutil

import numpy as np
import pytest

from sccn_bids.files.tables.tsv import write_tsv
from tests import parcels
from tests.commands import numbers, sccn, sccn_bids, table
from tests.promises.release import OLDEST_FOLDER
from tests.replication.applied import apply, assert_reproduced, outcome

IMAGE = parcels.label_image()
CUBE = np.argwhere(np.ones((3, 3, 3)))


def search(folder, *words, label="a"):
    model = ("--participants-file", folder / "p.tsv", "--test", "x", "--n-permutations", 19, "--nprocs", 1)
    words += ("--matrix-ids", folder / "p.tsv", "--n-resamples", 0)
    assert sccn("matrices", folder / "out", *words, *model, "--analysis-label", label) == 0
    return folder / "out" / "group" / label


def saved(path, values):
    np.save(path, values)
    return path


@pytest.fixture
def folder(no_page, tmp_path):
    (folder := tmp_path / "study").mkdir()
    parcels.write_people(folder / "p.tsv", 30)
    parcels.save(folder / "dseg.nii.gz", IMAGE)
    return folder


@pytest.fixture
def edges():
    """An effect among one parcel and its neighbours, so that a finding's two sub-areas overlap."""
    values, near = parcels.symmetric_noise(30, 24), np.flatnonzero(parcels.touching(IMAGE)[0])
    values[np.ix_(range(1, 30, 2), near, near)] += 0.4
    values[:, range(24), range(24)] = np.inf
    return values


@pytest.mark.parametrize("flags", [("--min-distance", 8), ("--method", "published")])
def test_parcels_are_reproduced(folder, edges, flags):
    inputs = ("--matrices", saved(folder / "z.npy", edges), "--coords", folder / "dseg.nii.gz")
    result = search(folder, *inputs, *flags)
    assert apply(result, folder / "new", *inputs, "--participants-file", folder / "p.tsv") == 0
    assert_reproduced(result, folder / "new")


def test_bare_positions_are_found_in_any_order(folder, edges):
    def inputs(order):
        stack, links = edges[:, order][:, :, order], parcels.touching(IMAGE)[order][:, order]
        files = {"matrices": stack, "coords": parcels.centres(IMAGE)[order], "adjacency": links}
        return [
            word for key, array in files.items() for word in (f"--{key}", saved(folder / f"{key}.npy", array))
        ]

    result, people = search(folder, *inputs(np.arange(24))), ("--participants-file", folder / "p.tsv")
    assert apply(result, folder / "new", *inputs(np.arange(24)[::-1]), *people) == 0
    assert_reproduced(result, folder / "new")
    assert (
        apply(result, folder / "new", *inputs(np.arange(24))[:2], "--coords", folder / "dseg.nii.gz", *people)
        == 65
    )


def new_sample(folder, values, people=str):
    """The flags of another stack, whose table is the original's as `people` rewrites it."""
    (folder / "q.tsv").write_text(people((folder / "p.tsv").read_text()))
    stack = ("--matrices", saved(folder / "new.npy", values), "--coords", folder / "dseg.nii.gz")
    return (*stack, "--participants-file", folder / "q.tsv")


def with_other_noise(edges):
    return edges - parcels.symmetric_noise(30, 24, seed=0) + parcels.symmetric_noise(30, 24, seed=1)


def test_shared_people_are_told_by_their_data_and_not_by_their_ids(folder, edges, capsys):
    result = search(folder, "--matrices", saved(folder / "z.npy", edges), "--coords", folder / "dseg.nii.gz")
    others, out = with_other_noise(edges), folder / "new"
    renamed = new_sample(folder, [*edges[:4], *others[4:]], lambda text: text.replace("sub-", "sub-x"))
    assert apply(result, out, *renamed) == 65 and not (out / "group").exists()
    assert "share 4 participants: the same data" in capsys.readouterr().err

    assert apply(result, out, *new_sample(folder, edges + 0.3 * parcels.symmetric_noise(30, 24, seed=2))) == 0
    findings, _, summary = outcome(out)
    assert summary["shared"]["correlation"] > 0.8 and not findings.significant.any()

    assert apply(result, out, *new_sample(folder, others), label="others") == 0
    assert outcome(out, "others")[0].outcome[0] == "confirmed"

    others[9] = others[5].round(3)
    assert apply(result, out, *new_sample(folder, others), label="copy") == 65
    assert "sub-05 and sub-09 is the same" in " ".join(capsys.readouterr().err.split())


def test_the_flags_in_the_error_leave_shared_people_out(folder, edges, capsys):
    stack = ("--matrices", saved(folder / "z.npy", edges), "--coords", folder / "dseg.nii.gz")
    result, others = search(folder, *stack, "--where", "x>=0"), with_other_noise(edges)
    inputs = new_sample(
        folder,
        [*edges[:3], *others[3:]],
        lambda text: text.replace("sub-", "").replace("participant_id", "Subject"),
    )
    assert apply(result, folder / "new", *inputs) == 65
    flags = re.search(r"Leave them out with (.+')", " ".join(capsys.readouterr().err.split()))[1]
    assert flags == "--where 'x>=0' --where 'participant_id!=sub-00,sub-01,sub-02'"
    assert apply(result, folder / "new", *inputs, *shlex.split(flags)) == 0
    findings, scores, _ = outcome(folder / "new")
    assert len(scores) == 27 and findings.outcome[0] == "confirmed"


def test_the_scale_of_the_values_is_the_originals_unless_it_is_given(folder, edges):
    stack = ("--matrices", saved(folder / "r.npy", np.tanh(edges)), "--coords", folder / "dseg.nii.gz")
    result, others = search(folder, *stack, "--values", "correlation"), with_other_noise(edges)
    assert apply(result, folder / "new", *new_sample(folder, np.tanh(others))) == 0
    assert apply(result, folder / "new", *new_sample(folder, others), "--values", "as-is", label="z") == 0
    from_r, from_z = (outcome(folder / "new", label)[1].finding_01 for label in ("again", "z"))
    np.testing.assert_allclose(from_r, from_z, atol=1e-5)


def test_matrices_of_the_first_release_are_reproduced(no_page, tmp_path):
    result, coords = (
        OLDEST_FOLDER / "out" / "group" / "matrices",
        ("--coords", OLDEST_FOLDER / "a.npy", OLDEST_FOLDER / "b.npy"),
    )
    inputs = ("--matrices", OLDEST_FOLDER / "r.npy", *coords)
    assert apply(result, OLDEST_FOLDER / "fmriprep", tmp_path, *inputs) == 0
    assert_reproduced(result, tmp_path)


def test_findings_are_matched_on_another_grid_with_their_ends_swapped(folder, capsys):
    values = np.random.default_rng(0).normal(size=(30, 27, 27))
    values[1::2, :9, 18:] += 3
    a, b = 4.0 * CUBE, 4.0 * CUBE + [40, 0, 0]
    coords = saved(folder / "a.npy", a), saved(folder / "b.npy", b)
    first = search(folder, "--matrices", saved(folder / "z.npy", values), "--coords", *coords)

    halves = [np.concatenate([centres - np.eye(3)[2], centres + np.eye(3)[2]]) for centres in (b, a)]
    finer = np.tile(values, (1, 2, 2)).swapaxes(1, 2)
    inputs = ["--matrices", saved(folder / "fine.npy", finer), "--coords"]
    inputs += [saved(folder / f"{name}.npy", centres) for name, centres in zip("cd", halves, strict=True)]
    second = search(folder, *inputs, "--random-seed", 7, label="b")
    assert apply(first, folder / "new", *inputs, "--participants-file", folder / "p.tsv") == 0
    assert_reproduced(first, folder / "new")

    findings = table(first / "findings.tsv")
    findings.loc[0, ["held_out_effect", "held_out_low", "held_out_high", "held_out_d"]] = 2.5, 2.25, 2.75, 1
    write_tsv(first / "findings.tsv", findings)
    capsys.readouterr()
    assert sccn("compare", first, second) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    effect = table(second / "findings.tsv").effect[0]
    assert any(
        line.startswith(f"[2] finding_01 A:B 18 x 18 1.00 x + same 0.05 * {effect:.3g}") for line in lines
    )
    assert any(line.endswith("2.5 (2.25 to 2.75)") for line in lines)
    assert {"--random-seed [1] 0", "[2] 7"} < set(lines) and not any("--alpha" in line for line in lines)
    assert sccn("compare", first) == 64
    assert sccn("compare", first, OLDEST_FOLDER / "out" / "group" / "matrices") == 65


def test_the_settings_of_ready_matrices_run_alone_after_a_move(folder, edges, tmp_path):
    inputs = ("--matrices", saved(folder / "z.npy", edges), "--coords", f"brain={folder}/dseg.nii.gz")
    before = numbers(search(folder, *inputs))
    result = shutil.move(folder, tmp_path / "moved") / "out" / "group" / "a"
    assert sccn_bids("--config-file", result / "settings.toml", "--analysis-label", "b", "--nprocs", 1) == 0
    assert numbers(result.with_name("b")) == before and not folder.exists()
