"""However the work is split, stopped or repeated, the result is the same, and never stale."""

import os
import signal
from dataclasses import replace

import pytest

from sccn_bids.interfaces import statistics
from sccn_bids.runner import stages, stores
from sccn_bids.study.study import Study
from sccn_bids.workflows import capacity, group_graph
from tests.commands import numbers, summary, table


@pytest.fixture
def calls(monkeypatch, tmp_path):
    """Gives the stages that workers have run since it was last called, with the pair or the permutations."""
    note = tmp_path / "calls"

    def watch(module, name, words):
        stage = getattr(module, name)

        def run(*arguments):
            with note.open("a") as file:
                print(name, *words(*arguments), file=file)
            return stage(*arguments)

        monkeypatch.setattr(module, name, run)

    watch(stores, "write_store", lambda pair, *_: [pair.name])
    watch(stages, "search_observed", lambda *_: [])
    watch(stages, "permute", lambda job, store, batch, *_: [batch.start, batch.stop])

    def take():
        lines = note.read_text().splitlines() if note.exists() else []
        note.unlink(missing_ok=True)
        return lines

    return take


def change_budget(monkeypatch, **changes):
    make = capacity.make_budget
    monkeypatch.setattr(capacity, "make_budget", lambda *arguments: replace(make(*arguments), **changes))


def test_processes_memory_and_shards_change_nothing(study, reference, calls, monkeypatch):
    assert study.group("--nprocs", 2, "--mem-mb", 1500) == 0
    assert numbers(study.result()) == reference
    (first, middle), (again, stop) = sorted(call.split()[1:] for call in calls() if "permute" in call)
    assert (first, again, stop) == ("1", middle, "20")

    change_budget(monkeypatch, batch_size=(4,))
    assert study.group("--shard", "2/3", label="b") == 0
    assert study.group("--shard", "1/2", "--nprocs", 2, label="b") == 0
    assert not study.result("b").exists()
    calls()
    assert study.group(label="b") == 0
    assert [call for call in calls() if "write_store" not in call] == ["permute 13 16", "permute 16 20"]
    assert numbers(study.result("b")) == reference
    assert len(list(study.out.glob("logs/*_shard-*.log"))) == 2
    assert all(
        "shard" not in path.read_text().split("analysis_level")[1] for path in study.out.glob("logs/*.toml")
    )


def test_shards_and_processes_share_out_the_resamples(study, monkeypatch):
    flags = "--n-resamples", 30
    assert study.group(*flags) == 0
    change_budget(monkeypatch, batch_size=(4,))
    assert study.group(*flags, "--shard", "2/3", label="b") == 0
    assert study.group(*flags, "--nprocs", 2, label="b") == 0
    assert table(study.result() / "findings.tsv").held_out_low[0] > 0
    assert numbers(study.result("b")) == numbers(study.result())


def test_finished_shards_leave_no_edges_to_fit(study, calls):
    for shard in ("1/3", "2/3", "3/3"):
        assert study.group("--shard", shard, pair=False) == 0
        assert len({call for call in calls() if "write_store" in call}) == 1  # each has a pair of its own
    assert study.group(pair=False) == 0
    assert calls() == []
    assert study.group(label="b", pair=False) == 0
    assert numbers(study.result()) == numbers(study.result("b"))


def test_at_most_two_edge_stores_exist_at_once(study, monkeypatch):
    write_store = stores.write_store

    def watched(pair, model, folder, *more):
        made = {path.parent.name.split("_")[1] for path in folder.parents[2].glob("*/*/edges_part*")}
        assert 1 <= len(made) <= 2
        write_store(pair, model, folder, *more)

    monkeypatch.setattr(stores, "write_store", watched)
    within = [word for name in study.truth.regions for word in ("--pair", f"{name}:{name}")]
    assert study.group(*within, "--nprocs", 2, "--n-permutations", 3) == 0
    assert len(summary(study.result())["pairs"]) == 4
    assert not (study.out / ".work").exists()


def test_many_pairs_run_as_several_graphs_whose_nodes_load_their_own_pair_alone(study, monkeypatch, tmp_path):
    flags = ("--write-graph",)
    assert study.group(*flags, pair=False) == 0
    note = tmp_path / "loads"

    def counted(name, load):
        def run(path):
            with note.open("a") as file:
                print(name, file=file)
            return load(path)

        return run

    monkeypatch.setattr(Study, "load", counted("study", Study.load))
    monkeypatch.setattr(statistics, "load_pair", counted("pair", statistics.load_pair))
    monkeypatch.setattr(group_graph, "NODES_PER_GRAPH", 1)
    assert study.group(*flags, label="b", pair=False) == 0
    assert numbers(study.result("b")) == numbers(study.result())
    assert len(list(study.out.glob("logs/graph_group_level*.dot"))) == 3
    loads = note.read_text().split()
    assert (loads.count("study"), loads.count("pair")) == (1, 3 * 3)  # to fit, permute and infer


@pytest.mark.parametrize(("victim", "status"), [("worker", 1), ("parent", 143)])
def test_a_killed_run_resumes_from_its_finished_batches(study, reference, calls, victim, status, capsys):
    permute = stages.permute

    def doomed(*arguments):
        if len(study.parts("*_null.npz")) == 2:
            os.kill(
                *((os.getpid(), signal.SIGKILL) if victim == "worker" else (os.getppid(), signal.SIGTERM))
            )
            signal.pause()
        permute(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        change_budget(patch, batch_size=(5,))
        patch.setattr(stages, "permute", doomed)
        assert study.group() == status
    assert "same command resumes" in capsys.readouterr().err
    assert not study.result().exists()
    damaged, kept = study.parts("*_null.npz")
    damaged.write_bytes(damaged.read_bytes()[:100])
    whole = kept.name.replace("_", "-").split("-")
    calls()

    assert study.group() == 0
    batches = [call.split() for call in calls() if call.startswith("permute")]
    done = sorted(number for _, start, stop in batches for number in range(int(start), int(stop)))
    assert done == [number for number in range(1, 20) if not int(whole[3]) <= number <= int(whole[5])]
    assert numbers(study.result()) == reference


def test_a_finished_result_is_replaced_only_when_asked(study, reference, calls, capsys):
    assert study.group() == 0
    (study.result() / "my notes.txt").write_text("mine")
    calls()
    assert study.group("--nprocs", 2) == study.group("--shard", "1/2") == 0
    assert study.group("--random-seed", 1) == study.group("--random-seed", 1, "--shard", "1/2") == 73
    assert "differs in: --random-seed" in capsys.readouterr().err
    assert calls() == []
    assert numbers(study.result()) == reference

    assert study.group("--random-seed", 1, "--overwrite") == 0
    assert numbers(study.result())["null.tsv"] != reference["null.tsv"]
    assert (study.result() / "my notes.txt").read_text() == "mine"
    assert [path.name for path in (study.out / "group").iterdir()] == ["a"]


def test_not_stale_after_a_change_in_the_middle_of_a_named_file(study, calls, tmp_path):
    people = table(study.truth.folder / "participants.tsv")
    path = tmp_path / "people.tsv"
    people.to_csv(path, sep="\t", index=False)
    flags = ("--participants-file", path, "--covariates", "age", "-w", tmp_path / "work")
    assert study.group(*flags, "--shard", "1/1") == 0
    before = path.stat()
    people.loc[[9, 10], "age"] = people.age[[10, 9]].to_numpy()
    people.to_csv(path, sep="\t", index=False)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    calls()
    assert study.group(*flags) == 0
    assert "permute 1 20" in calls()
    assert "other settings or data" in study.latest_log()
    assert study.group(*flags, label="fresh") == 0
    assert numbers(study.result()) == numbers(study.result("fresh"))


def test_not_stale_after_the_series_change(study, reference):
    assert study.group("--shard", "1/1") == 0
    assert study.participant("--denoise-strategy", "simple+gsr", "--overwrite") == study.group() == 0
    assert numbers(study.result())["null.tsv"] != reference["null.tsv"]
    assert summary(study.result())["denoising"]["strategy"] == "simple+gsr"


def test_not_stale_after_the_code_changes(study, calls, monkeypatch, capsys):
    assert study.group("--shard", "1/1") == study.group(label="b") == 0
    calls()
    monkeypatch.setattr("sccn_bids.study.folder.STATISTICS_VERSION", 99)
    assert study.group() == 0
    assert "permute 1 20" in calls()
    assert study.group(label="b") == 73
    assert "another version of sccn-bids made" in capsys.readouterr().err


def test_not_stale_after_an_output_is_deleted(study, reference, calls):
    assert study.group() == 0
    for name in ("null.tsv", "summary.json", "report.html"):
        (study.result() / name).unlink()
        calls()
        assert study.group() == 0
        assert (study.result() / name).is_file()
        assert bool(calls()) == (name != "report.html")
    assert numbers(study.result()) == reference


def test_nipypes_slurm_plugin_runs_the_graph(study, reference, tmp_path, monkeypatch):
    """The stand-in for sbatch runs each job at once, in a fresh interpreter as a cluster would."""
    programs = {"sbatch": 'for last; do :; done; sh "$last" >&2; echo "Submitted batch job $$"', "squeue": ""}
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("LOGNAME", raising=False)
    monkeypatch.setattr("sccn_bids.workflows.engine.graphs.BATCH_POLL_SECONDS", 0)
    (tmp_path / "slurm.yml").write_text("plugin: SLURM\nplugin_args: {sbatch_args: -c1}")
    assert study.group("--shard", "1/2") == 0
    assert study.group("--shard", "2/2", "--use-plugin", tmp_path / "slurm.yml") == 0
    assert len(study.parts("*_null.npz")) == 2
    assert study.group() == 0
    assert numbers(study.result()) == reference


def test_a_lost_observed_search_is_done_alone_with_the_same_result(study, reference, calls):
    assert study.group("--shard", "1/1") == 0
    (observed,) = study.parts("*_observed.npz")
    observed.unlink()
    calls()
    assert study.group() == 0
    assert [call.split()[0] for call in calls()] == ["write_store", "search_observed"]
    assert numbers(study.result()) == reference
