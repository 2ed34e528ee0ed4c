"""The peers are what they claim to be, and the benchmarks still run."""

import sys

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from benchmarks import tables
from benchmarks.validation import __main__ as validation
from benchmarks.validation import demo, peers, power, validity
from benchmarks.validation.analysis import analyse, without_power
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.job import Job, Search

T_MAP = np.rint(8 * np.random.default_rng(0).normal(size=(30, 40))).astype(np.int8)


def test_nbs_counts_the_edges_of_each_component():
    expected = []
    for sign in (1, -1):
        above = sparse.csr_array(sign * T_MAP >= 16)
        labels = connected_components(sparse.block_array([[None, above], [above.T, None]]))[1]
        expected += [size for size in np.bincount(labels[above.nonzero()[0]]) if size]
    sizes = peers.components(T_MAP, 16.0, False)[1]
    assert sorted(sizes[sizes > 0]) == sorted(expected)


def test_cluster_mass_between_two_lines_is_that_of_an_image():
    lines = [NodeGraph.of(np.argwhere(np.ones((k, 1)))).neighbours for k in T_MAP.shape]
    expected = []
    for sign in (1, -1):
        labels, count = ndimage.label(sign * T_MAP >= 6)
        expected += list(ndimage.sum(sign * T_MAP, labels, range(1, count + 1)))
    assert sorted(peers.clusters(T_MAP, 6.0, *lines[0], *lines[1])[1][1:]) == sorted(expected)


def test_the_demos_effect_is_located_but_too_faint_for_single_edges_with_another_seed():
    """Significance takes more permutations, and is left to the tutorial's test."""
    rows = demo.run(None, 100, 39)
    assert rows["sccn"]["dice"] >= 0.7
    assert 0.7 < rows["sccn"]["planted_t"] < 1.5
    assert max(rows["BH-FDR"]["edges"], rows["max-T"]["edges"]) <= 3


def test_a_strong_planted_ball_is_recovered_in_simulated_noise():
    rows = power.run(None, 0, "ball", 9, ("sccn", "peers"), 19)
    assert (rows["sccn"]["dice"], rows["sccn"]["once"], rows["sccn"]["stray"]) == (1, 1, 0)
    assert rows["max-T"]["dice"] > 0.9


@pytest.mark.parametrize("case", ["covariate", "unequal", "sites"])
def test_false_findings_are_rare(case, monkeypatch):
    """A coarse guard: at a true rate of 0.05, more than 8 of 50 has a chance under 0.001."""
    monkeypatch.setattr(validity, "SIZES", (30, 40))
    with without_power():
        assert sum(validity.run(None, seed, case, "sccn")["sccn"]["error"] for seed in range(50)) <= 8


def test_skipping_the_power_changes_no_test():
    job = Job(*validity.null_study(None, "covariate", np.random.default_rng(0)), Search(), 19)
    whole = analyse(job)
    with without_power():
        quick = analyse(job)
    assert whole.by_contrast[0].sensitivity
    assert not quick.by_contrast[0].sensitivity
    assert np.array_equal(quick.null, whole.null)
    assert [f.statistic for f in quick.findings] == [f.statistic for f in whole.findings]
    assert quick.pattern.p == whole.pattern.p


def test_a_table_replaces_its_own_place_in_the_page_and_needs_one(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "PAGE", page := tmp_path / "tables.md")
    page.write_text("<!-- a -->old<!-- end --> between <!-- b -->kept<!-- end -->")
    tables.show("a", tables.markdown(["x"], [[r"\1"]]), in_docs=True)
    new = "| x |\n| --- |\n| \\1 |"
    assert page.read_text() == f"<!-- a -->\n\n{new}\n\n<!-- end --> between <!-- b -->kept<!-- end -->"
    with pytest.raises(LookupError):
        tables.show("c", new, in_docs=True)


def test_the_validation_command_resumes(tmp_path, monkeypatch, capsys):
    short = [cell._replace(repeats=1) for cell in validation.cells(True, 100, True)]
    monkeypatch.setattr(validation, "cells", lambda *_: short)
    flags = ["--quick", "--simulated", "--only", "published", "--nprocs", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["validation", *flags])
    validation.main()
    progress, _, table = capsys.readouterr().out.partition("## published")
    assert "2/2 published" in progress
    validation.main()
    assert capsys.readouterr().out == f"## published{table}"
