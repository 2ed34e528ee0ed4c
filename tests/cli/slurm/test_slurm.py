import json
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from sccn_bids.cli import app, tools
from sccn_bids.cli.parser import parse_settings
from sccn_bids.cli.slurm.apptainer import image_command
from sccn_bids.simulate.dataset import simulate_dataset
from tests.commands import MODEL, numbers

AWKWARD = """my study $HOME `id` it's 100%j"""
ANALYSIS = ("--n-permutations", "12", "--n-resamples", "0", "--analysis-label", "a")


@dataclass
class Cluster:
    truth: object
    out: Path
    log: Path

    def slurm(self, *flags, regions=True, model=MODEL):
        self.log.write_text("")
        words = [self.truth.folder, self.out, *(self.truth.participant_flags if regions else ()), *ANALYSIS]
        return tools.main(["slurm", *map(str, [*words, *model, *flags])])

    def calls(self, program):
        calls = map(json.loads, self.log.read_text().splitlines())
        return [call for call in calls if call["program"] == program]

    def jobs(self):
        return {call["script"].removesuffix(".sh"): call for call in self.calls("sbatch")}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm") / AWKWARD / "fmriprep"
    return simulate_dataset(folder, n_subjects=8, n_volumes=70, region_size=60, effect=1)


@pytest.fixture
def cluster(truth, tmp_path, monkeypatch):
    mock = shlex.join([sys.executable, "-I", "-S", str(Path(__file__).with_name("mock_slurm.py"))])
    (programs := tmp_path / "bin").mkdir()
    for name in ("sbatch", "squeue", "scancel", "apptainer", "python"):
        (programs / name).write_text(f'#!/bin/sh\nexec {mock} {name} "$@"\n')
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MOCK_CALLS", str(tmp_path / "calls"))
    monkeypatch.delenv("APPTAINER_CONTAINER", raising=False)
    return Cluster(truth, tmp_path / AWKWARD / "out", tmp_path / "calls")


def failing(name, task):
    return "--setup", f"[[ $SLURM_JOB_NAME/$SLURM_ARRAY_TASK_ID != *{name}*/{task} ]] || exit 1"


def test_submitting_again_does_only_what_failed_and_gives_the_local_result(
    cluster, no_reports, monkeypatch, capsys
):
    monkeypatch.setenv("MOCK_RUN", "1")
    flags = ("--submit", "--shards", 2, "--nprocs", 1, "--people-per-task", 7)

    def submit(*more, python="python"):
        """Each task's status, by job. The mock python leaves its commands to this quicker process."""
        with monkeypatch.context() as patch:
            patch.setattr(sys, "executable", python)
            assert cluster.slurm(*flags, *more) == 0
        for call in cluster.calls("python"):
            assert app.main(call["words"][2:]) == 0
        return [job["statuses"] for job in cluster.jobs().values()]

    assert submit(*failing("participants", 2)) == [[0, 1], [], []]
    first = {path: path.stat().st_mtime_ns for path in cluster.out.glob("sub-*/func/*.npy")}
    assert len(first) == 7 * 2

    assert submit(*failing("shards", "*"), python=sys.executable) == [[0], [1, 1], []]
    assert "1 of 8 people" in capsys.readouterr().out
    assert submit(*failing("shards", 1)) == [[1, 0], []]

    assert submit() == [[0], [0]]
    assert {name: job["tasks"] for name, job in cluster.jobs().items()} == {"shards": [1], "group": [None]}
    assert first == {path: path.stat().st_mtime_ns for path in first}
    assert (cluster.out / "group" / "a" / "report.html").is_file()

    assert cluster.slurm(*flags) == 0
    assert not cluster.jobs()
    assert "Nothing is left to do" in capsys.readouterr().out

    monkeypatch.delenv("MOCK_RUN")
    assert cluster.slurm(*flags, "--random-seed", 5, regions=False) == 73
    assert cluster.slurm(*flags, "--overwrite", regions=False) == 0
    assert {name: job["tasks"] for name, job in cluster.jobs().items()} == {"shards": [1, 2], "group": [None]}

    local = cluster.out.with_name("local")
    words = [cluster.truth.folder, local, "group", *cluster.truth.participant_flags, *MODEL, *ANALYSIS]
    words += ["--nprocs", 1]
    assert app.main(list(map(str, words))) == 0
    assert numbers(cluster.out / "group" / "a") == numbers(local / "group" / "a")


def test_sbatch_gets_the_resources_and_the_chain(cluster):
    flags = "--account lab --partition short --time 2:00:00 --participant-time 10 --nprocs 6 --mem-mb 8G"
    more = ("--sbatch-option=--comment=a $b", "--shards", 3, "--max-running", 2, "--allow-missing")
    assert cluster.slurm(*flags.split(), *more, "--participant-mem-mb", 3000, "--submit") == 0
    people, shards, group = jobs = list(cluster.jobs().values())

    def column(key):
        return [job["options"].get(key) for job in jobs]

    assert column("array") == ["1-8%2", "1-3%2", None]
    assert column("dependency") == [None, f"afterany:{people['job']}", f"afterok:{shards['job']}"]
    assert column("cpus-per-task") == ["1", "6", "6"]
    assert column("mem") == ["3000M", "8192M", "8192M"]
    assert column("time") == ["10", "2:00:00", "2:00:00"]
    assert {*column("account"), *column("partition"), *column("comment")} == {"lab", "short", "a $b"}
    assert group["options"]["kill-on-invalid-dep"] == "yes"


@pytest.mark.parametrize(
    ("limit", "warns"), [("89:30", True), ("1:29:59", True), ("90", False), ("0-2", False), ("0", False)]
)
def test_a_time_limit_that_a_shard_would_pass_is_warned_of(cluster, monkeypatch, capsys, limit, warns):
    monkeypatch.setattr("sccn_bids.runner.plan.Plan.estimate_seconds", lambda *_, **__: 90 * 60)
    assert cluster.slurm("--time", limit, "--shards", 2, "--dry-run") == 0
    assert (f"A shard takes about 90 min, more than --time {limit}." in capsys.readouterr().err) == warns


def contained(cluster):
    """For each job, Apptainer's words and the settings of the command in it."""
    for call in cluster.calls("apptainer"):
        at = call["words"].index("sccn-bids")
        yield call["words"][:at], parse_settings(call["words"][at + 1 :])


def test_an_image_gets_its_folders_and_its_limits(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("MOCK_RUN", "1")
    (image := tmp_path / "an $image.sif").touch()
    (tables := tmp_path / "tables, new").mkdir()
    table = shutil.copy(cluster.truth.folder / "participants.tsv", tables)
    work = tmp_path / "work $1"
    flags = ("--image", image, "-w", work, "--participants-file", table, "--mem-mb", 5000, "--nprocs", 3)
    assert cluster.slurm(*flags, "--people-per-task", 5, "--shards", 2, "--submit") == 0

    starts, settings = zip(*contained(cluster), strict=True)
    data, out = cluster.truth.folder, cluster.out
    for words in starts:
        assert words[-1] == str(image)
        assert {"--cleanenv", "--containall", "--no-eval"} < set(words)
        assert {words[at + 1] for at, word in enumerate(words) if word in ("--bind", "--mount")} == {
            *(f"{data}:{data}:ro", f"{out}:{out}:rw", f"{work}:{work}:rw"),
            f'type=bind,"src={tables}","dst={tables}",ro',
        }
    assert {(job.bids_dir, job.output_dir, job.running.work_dir) for job in settings} == {(data, out, work)}
    assert [job.selection.participant_label for job in settings[:2]] == [
        ("01", "02", "03", "04", "05"),
        ("06", "07", "08"),
    ]
    assert (settings[0].selection.task_id, settings[0].selection.space) == ("rest", "MNI152NLin2009cAsym")
    assert [job.running.shard for job in settings[2:]] == [(1, 2), (2, 2), None]
    assert {(job.running.nprocs, job.running.mem_mb) for job in settings[2:]} == {(3, 4500)}
    assert {(job.regions.roi, job.analysis.pair) for job in settings[2:]} == {((), ("cingulate:insula",))}


def test_an_image_gets_the_hosts_copy_of_a_named_atlas(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("MOCK_RUN", "1")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(home := tmp_path / "templateflow"))
    (folder := home / "tpl-MNI152NLin2009cAsym").mkdir(parents=True)
    shutil.copy(cluster.truth.atlas, folder / f"{folder.name}_res-02_atlas-Made_dseg.nii.gz")
    (image := tmp_path / "image.sif").touch()
    regions = ("--atlas", "Made", "--roi", "a=1", "--roi", "b=2")
    assert cluster.slurm(*regions, "--image", image, "--people-per-task", 8, "--submit", regions=False) == 0
    words, settings = next(contained(cluster))
    assert f"{home}:{home}:ro" in words
    assert (words[-2:], settings.regions.atlas) == (["env", f"TEMPLATEFLOW_HOME={home}"], "Made")


def test_an_image_gets_files_named_from_home_and_no_absent_folder(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("MOCK_RUN", "1")
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, file in (("atlases", cluster.truth.atlas), ("masks", cluster.truth.mask_b)):
        (tmp_path / name).mkdir()
        shutil.copy(file, tmp_path / name / "a.nii.gz")
    (image := tmp_path / "image.sif").touch()
    regions = ("--atlas", "~/atlases/a.nii.gz", "--roi", "a=1", "--roi", "b=~/masks/a.nii.gz")
    assert cluster.slurm(*regions, "--image", image, "--people-per-task", 8, "--submit", regions=False) == 0
    words, settings = next(contained(cluster))
    assert {f"{tmp_path / name}:{tmp_path / name}:ro" for name in ("atlases", "masks")} < set(words)
    assert words[-1] == str(image)

    unused = replace(settings.selection, bids_database_dir=tmp_path / "unused")
    lines = image_command(
        SimpleNamespace(bind=[], scratch_variable=None, image=image), replace(settings, selection=unused), []
    )
    assert str(tmp_path / "unused") not in " ".join(lines)


def test_an_unpacked_image_is_not_written_into_the_jobs(cluster, monkeypatch, capsys):
    monkeypatch.setenv("APPTAINER_CONTAINER", "/tmp/rootfs-2830571146/root")
    assert cluster.slurm() == 64
    assert "Give --image" in capsys.readouterr().err
    assert cluster.slurm("--image", "/images/sccn.sif") == 0
    script = next(cluster.out.glob("logs/slurm/*/group.sh")).read_text()
    assert "/images/sccn.sif" in script
    assert "rootfs-" not in script


def test_jobs_get_levels_with_a_dash_and_the_stored_denoising(cluster, no_reports, tmp_path, monkeypatch):
    monkeypatch.setenv("MOCK_RUN", "1")
    monkeypatch.setenv("APPTAINER_CONTAINER", "/images/sccn.sif")
    first = [cluster.truth.folder, cluster.out, "participant", *cluster.truth.participant_flags]
    assert app.main([*map(str, first), "--participant-label", "01", "--denoise-strategy", "none"]) == 0
    text = (cluster.truth.folder / "participants.tsv").read_text()
    (table := tmp_path / "signs.tsv").write_text(text.replace("patient", "+ve").replace("control", "-ve"))
    flags = ("--participants-file", table, "--people-per-task", 8)
    assert cluster.slurm(*flags, "--submit", model=("--test", "diagnosis", "--compare", "+ve", "-ve")) == 0
    settings = [job for _, job in contained(cluster)]
    assert [job.denoising.denoise_strategy for job in settings] == ["none"] * 3
    assert [job.variables.compare for job in settings[1:]] == [("+ve", "-ve")] * 2

    other = ("--atlas", cluster.truth.atlas, "--roi", f"{cluster.truth.roi_a}=2", "--roi", "b=1")
    assert cluster.slurm(*other, regions=False) == 73
    assert cluster.slurm(*other, "--overwrite", regions=False) == 0
    assert (
        " --overwrite"
        in max(cluster.out.glob("logs/slurm/*/participants.sh"), key=os.path.getmtime).read_text()
    )


def test_scratch_is_found_when_the_job_runs(cluster, tmp_path, monkeypatch):
    (image := tmp_path / "image.sif").touch()
    monkeypatch.delenv("NODE_DISK", raising=False)
    assert cluster.slurm("--image", image, "--scratch-variable", "NODE_DISK", "--people-per-task", 8) == 0
    assert not cluster.jobs()
    (script,) = cluster.out.glob("logs/slurm/*/submit.sh")

    monkeypatch.setenv("MOCK_RUN", "1")
    subprocess.run(["bash", script], check=True)
    assert not cluster.calls("apptainer")
    assert "NODE_DISK: is not set" in next(script.parent.glob("participants-*.log")).read_text()

    monkeypatch.setenv("NODE_DISK", str(tmp_path / "node disk"))
    subprocess.run(["bash", script], check=True)
    assert [settings.running.work_dir.name for _, settings in contained(cluster)] == ["node disk"] * 3


def test_people_outside_the_model_are_not_extracted(cluster, tmp_path):
    rows = (cluster.truth.folder / "participants.tsv").read_text().splitlines(keepends=True)
    (table := tmp_path / "seven.tsv").write_text("".join(rows[:-1]))
    assert cluster.slurm("--participants-file", table, "--submit") == 0
    assert cluster.jobs()["participants"]["tasks"] == [1, 2, 3, 4, 5, 6, 7]


def test_half_a_chain_is_withdrawn(cluster, monkeypatch, capfd):
    monkeypatch.setenv("MOCK_REFUSE", "shards.sh")
    assert cluster.slurm("--submit") == 1
    assert [call["words"] for call in cluster.calls("scancel")] == [["100"]]
    assert "Invalid account" in capfd.readouterr().err


def test_a_study_in_the_queue_is_not_submitted_twice(cluster, monkeypatch, capfd):
    monkeypatch.setenv("MOCK_QUEUE", "7\n7\n8")
    assert cluster.slurm("--submit") == 1
    assert not cluster.jobs()
    assert "scancel 7 8" in capfd.readouterr().err


def test_a_dry_run_writes_nothing(cluster, capsys):
    assert cluster.slurm("--dry-run") == 0
    assert "8 of 8 people" in capsys.readouterr().out
    assert not cluster.out.exists()


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--covariates", "agee"], 64, "no column 'agee'"),
        (["--pair", "insula:amygdala"], 64, "no region 'amygdala'"),
        (["--mem-mb", "300"], 64, "needs at least"),
        (["--participant-mem-mb", "100"], 64, "Raise --participant-mem-mb"),
        (["--account", "lab\nrm x"], 64, "without spaces"),
        (["--time", "2h"], 64, "4:00:00"),
        (["--scratch-variable", "$TMPDIR"], 64, "without the $"),
        (["--scratch-variable", "TMPDIR", "-w", "work"], 64, "Choose one"),
        (["--image", "absent.sif"], 66, "absent.sif"),
        (["--shard", "1/2"], 64, "Did you mean '--shards'"),
    ],
)
def test_mistakes_are_caught_before_anything_is_submitted(cluster, capsys, flags, status, words):
    assert cluster.slurm("--submit", *flags) == status
    assert words in capsys.readouterr().err
    assert not cluster.jobs()
    assert not cluster.out.exists()


def test_submit_needs_sbatch(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert cluster.slurm("--submit") == 64
    assert "submit.sh" in capsys.readouterr().err
