"""A folder that a release wrote opens whole, is redrawn, and serves new analyses."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from sccn_bids import __version__, load_result, load_results, plotting
from sccn_bids.cli.parser import parse_settings
from sccn_bids.extraction.series.stored import find_series
from sccn_bids.report.group import write_group_report
from sccn_bids.settings.catalogue import OPTIONS
from sccn_bids.settings.config_file import RECORD_KEYS, plain_settings, read_matrix_inputs
from tests.commands import sccn_bids, summary, table
from tests.promises.release import Release, run

PEOPLE = [f"sub-0{number}" for number in range(1, 9)]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def keys(content, above=""):
    """The paths to all values of nested dictionaries."""
    nested = content.items() if isinstance(content, dict) else ()
    return {above}.union(*(keys(value, f"{above}/{key}") for key, value in nested))


def assert_nothing_is_lost(then, now):
    """The same files, columns and keys, less the report's. The number of findings is up to the method."""
    for path in then.iterdir():
        if re.match(r"\.|table-|finding-(?!01)", path.name):
            continue
        assert (now / path.name).is_file(), path.name
        if path.suffix == ".tsv":
            columns = [name for name in table(path) if not re.match("finding_(?!01)", name)]
            assert set(columns) <= set(table(now / path.name)), path.name
    assert keys(summary(then)) <= keys(summary(now))
    for name, before in load_results(then).results.items():
        after = load_results(now).results[name]
        np.testing.assert_allclose(after.t, before.t, atol=0.02)  # edges are stored in 16 bits
        np.testing.assert_allclose(after.pair_means, before.pair_means, atol=1e-5)


@pytest.mark.parametrize("label", ["series", "matrices"])
def test_a_result_opens_whole(release, label):
    folder = release.folder / "out" / "group" / label
    saved, findings = load_results(str(folder)), table(folder / "findings.tsv")
    ((name, pair),) = saved.summary["pairs"].items()
    assert list(saved.findings) == list(findings)
    assert [list(rows.participant_id) for rows in (saved.scores, saved.design, saved.quality)] == [PEOPLE] * 3
    for result in (saved.results[name], load_result(folder / pair["result"])):
        assert result.t.shape == (pair["size_a"], pair["size_b"])
        assert tuple(result.partition.n_clusters) == (pair["C"], pair["D"])
        assert result.whole_pair.p == pair["whole_pair"]["p"]
        np.testing.assert_allclose(result.null, saved.null[name], rtol=1e-5)
        for found, row in zip(result.findings, findings.itertuples(), strict=True):
            assert (len(found.voxels_a), len(found.voxels_b)) == (row.size_a, row.size_b)
            assert (found.p_fwe, found.z) == pytest.approx((row.p_fwe, row.z), rel=1e-5)
            np.testing.assert_allclose(found.scores, saved.scores[row.finding], rtol=1e-5)


def test_every_plot_of_the_manual_draws_a_result(release):
    saved = load_results(release.folder / "out" / "group" / "series")
    (result,) = saved.results.values()
    figures = [
        *(getattr(plotting, f"plot_{name}")(result) for name in ("matrix", "graph", "null", "search")),
        plotting.plot_3d(result, affine=saved.affine),
        plotting.plot_sub_areas(result, 0, affine=saved.affine, space=saved.space),
        plotting.plot_scores(result, np.arange(8) % 2, levels=["control", "patient"]),
    ]
    assert all(figure.axes for figure in figures)


def test_reports_are_redrawn_and_nothing_else_changes(release, old):
    out, before = old / "out", contents(old / "out" / "group")
    assert run(release.made_by["group"], old, "--reports-only") == 0
    assert run(release.made_by["participant"], old, "--reports-only", "--participant-label", "01") == 0
    write_group_report(str(out / "group" / "matrices"))
    assert before.items() < contents(out / "group").items()
    assert "data:image" in (out / "sub-01.html").read_text()
    for label, phrase in (("series", "24 motion parameters"), ("matrices", "and Fisher z-transformed")):
        folder = out / "group" / label
        assert "8 participants" in (folder / "report.html").read_text()
        assert all(
            words in (folder / "methods.md").read_text() for words in (phrase, f"sccn-bids {release.version}")
        )
        assert "@article" in (folder / "citations.bib").read_text()
        assert list((folder / "figures").iterdir())
        assert not re.search("seeds|centred|half of its height", (folder / "methods.md").read_text())


@pytest.mark.parametrize("label", ["series", "matrices"])
def test_saved_settings_are_read(old, label):
    path = old / "out" / "group" / label / "settings.toml"
    read = plain_settings(parse_settings(["in", "out", "group", "--config-file", str(path)]))
    matrices = json.loads(json.dumps(read_matrix_inputs(path), default=str))
    written = {key: value for key, value in tomllib.loads(path.read_text()).items() if key not in RECORD_KEYS}
    assert written.items() <= (read | matrices).items()
    used = {key: value for key, value in summary(path.parent)["settings"].items() if key in OPTIONS}
    assert used.items() <= read.items()  # with the defaults of that time


def test_the_series_serve_a_new_analysis_without_the_images(old, no_reports):
    results, before = old / "out" / "group", contents(old / "out")
    settings = results / "series" / "scan.toml"
    settings.write_text(settings.with_name("settings.toml").read_text().replace('"sccn"', '"scan"'))
    again = ("--config-file", settings, "--analysis-label", "new")
    assert sccn_bids(old / "fmriprep", old / "out", "group", *again) == 0
    settings.unlink()
    assert "names the method scan. It is read as sccn" in max(old.glob("out/logs/*.log")).read_text()
    assert_nothing_is_lost(results / "series", results / "new")
    assert summary(results / "new")["participants"] == PEOPLE
    changed = [path.name for path, _ in before.items() - contents(old / "out").items()]
    assert set(changed) <= {"dataset_description.json"}  # which names the version


def test_the_old_command_keeps_the_old_result_and_names_the_version_alone(release, old, capsys):
    before = contents(old / "out" / "group")
    assert run(release.made_by["group"], old) == 73
    assert "holds a finished result that another version of sccn-bids made. Keep" in capsys.readouterr().err
    assert contents(old / "out" / "group") == before


def test_the_saved_run_of_a_stack_asks_for_its_order_and_then_runs(tmp_path, no_reports, capsys):
    release = Release("0.1.0")
    old = release.copy_to(tmp_path / "study")
    results = old / "out" / "group"
    command = summary(release.folder / "out" / "group" / "matrices")["command"]
    again = ("--analysis-label", "new", "--nprocs", 1)
    assert run(command, old, *again) == 64
    assert "--matrix-ids" in capsys.readouterr().err
    assert run(command, old, *again, "--matrix-ids", old / "fmriprep" / "participants.tsv") == 0
    assert_nothing_is_lost(results / "matrices", results / "new")


def test_old_series_are_current_and_go_with_new_ones(release, old, no_reports, monkeypatch):
    shutil.rmtree(old / "fmriprep")
    assert run(release.made_by["simulate"], old) == 0
    # The same values, but compression and rounding may give other bytes on another machine.
    monkeypatch.setattr(
        "sccn_bids.extraction.datasets.run.Run.source_digests",
        lambda run: release.record["source_digests"][run.stem],
    )
    shutil.rmtree(old / "out" / "sub-08")
    assert run(release.made_by["participant"], old) == 0
    series = find_series(old / "out", "denoised")
    assert [stored.software_version for stored in series] == [release.version] * 14 + [__version__] * 2
    then, now = (folder / "out" / "sub-08" / "func" for folder in (release.folder, old))
    assert {path.name for path in then.iterdir()} <= {path.name for path in now.iterdir()}
    for path in then.glob("*.json"):
        assert keys(json.loads(path.read_text())) <= keys(json.loads((now / path.name).read_text()))
    for path in then.glob("*.npy"):
        message = "series are now made otherwise, so raise EXTRACTION_VERSION"
        np.testing.assert_allclose(np.load(now / path.name), np.load(path), atol=0.01, err_msg=message)

    assert run(release.made_by["group"], old, "--analysis-label", "mixed") == 0
    mixed = summary(old / "out" / "group" / "mixed")
    assert mixed["participants"] == PEOPLE
    assert not [warning for warning in mixed["warnings"] if re.search("version|changed", warning)]


def test_several_contrasts_of_parcels_open_whole_and_keep_their_arrays_names(tmp_path):
    folder = Release("0.2.0").folder / "out" / "group" / "parcels"
    saved = load_results(folder)
    (result,) = saved.results.values()
    assert result.contrasts == ("b-vs-a", "c-vs-a", "c-vs-b")
    held_out = [finding.held_out.effect for finding in result.findings]
    np.testing.assert_allclose(held_out, saved.findings.held_out_effect, rtol=1e-5)
    result.save(tmp_path / "again.npz")
    with np.load(folder / "pair-brain+brain_result.npz") as then, np.load(tmp_path / "again.npz") as now:
        np.testing.assert_array_equal(result.for_contrast("c-vs-b").t, then["further_2_t"])
        for name in set(then) - {"layout"}:
            np.testing.assert_array_equal(now[name], then[name])


def test_findings_of_the_last_release_are_applied_as_it_applied_them(tmp_path):
    release = Release("0.2.0")
    old = release.copy_to(tmp_path / "study")
    assert run(release.made_by["apply"], old, "--analysis-label", "again") == 0
    then, now = (table(old / "out" / "group" / label / "findings.tsv") for label in ("applied", "again"))
    assert list(now.outcome) == list(then.outcome) == ["confirmed"] * 2
    np.testing.assert_allclose(now[["effect", "p_fwe"]], then[["effect", "p_fwe"]], rtol=1e-5)
