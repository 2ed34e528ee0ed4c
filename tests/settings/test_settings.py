import shlex
import subprocess
import sys
from dataclasses import asdict, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sccn_bids.cli import tools
from sccn_bids.cli.app import main
from sccn_bids.cli.parser import build_parser, parse_settings
from sccn_bids.errors import UsageError
from sccn_bids.extraction.denoising.strategies import STRATEGIES
from sccn_bids.settings import Running, Settings, with_brain_defaults
from sccn_bids.settings.catalogue import OPTIONS
from sccn_bids.settings.command_line import command_line
from sccn_bids.settings.config_file import settings_toml
from sccn_bids.simulate.dataset import Simulation
from tests.commands import sccn

START = ["/data", "/out", "group"]
EVERYTHING = shlex.split(
    """--participant-label sub-01 02 --session-label ses-a b --task-id task-rest --space MNI152NLin6Asym
    --resolution 02 --bids-filter-file /f.json --bids-database-dir /db --atlas HOCPAL:th25 --atlas-space X
    --atlas-labels /l.tsv --roi a=1,2 --roi 'b=*Insular Cortex*'
    --denoise-strategy 36p --confounds csf 'rot_*'
    --fd-thresh 0.3 --dummy-scans 0 --high-pass 0.01 --low-pass 0.1 --smoothing-fwhm 4 --denoise-label v2
    --paired b a --min-time 0 --max-mean-fd 0.4 --min-coverage 0.5 --allow-missing --participants-file /p.xlsx
    --test '=1+1 "é"' --compare AVH+ AVH- --covariates age sex --categorical sex --where site=1,2
    --exchange-blocks site --pair a:b --pair a:a --min-distance 6 --method published --lambda 0.7
    --n-clusters 4 5 --thresholds 0.2 0.1 --threshold-weights 1 2 --threshold-type fdr --n-permutations 99
    --alpha 0.01 --random-seed 7 --analysis-label mine"""
)


def test_the_help_of_every_flag_states_its_default():
    flags = [action for action in build_parser()._actions if action.option_strings]
    assert all("(default: " in flag.help for flag in flags if flag.dest not in ("help", "version"))
    assert all("invalidates the test" in OPTIONS[name].help for name in ("lambda", "n_clusters"))
    assert set(OPTIONS["denoise_strategy"].choices) == set(STRATEGIES)


def test_flags_become_settings():
    settings = parse_settings([*START, *EVERYTHING, "--n_cpus", "3", "--mem", "2G", "--shard", "2/5", "-vv"])
    assert settings.selection.participant_label == ("01", "02")
    assert settings.selection.task_id == "rest"
    assert settings.variables.compare == ("AVH+", "AVH-")
    assert (settings.analysis.lambda_, settings.analysis.n_clusters) == (0.7, (4, 5))
    assert settings.running == Running("mine", shard=(2, 5), nprocs=3, mem_mb=2048, verbose=2)
    plain = parse_settings(START)
    assert plain == Settings(plain.bids_dir, plain.output_dir, "group")


def test_underscore_spellings_are_the_same_flags():
    spelt = [f"--{word[2:].replace('-', '_')}" if word.startswith("--") else word for word in EVERYTHING]
    assert parse_settings([*START, *spelt]) == parse_settings([*START, *EVERYTHING])
    assert parse_settings([*START, "--analysis_label=a_b-c"]).running.analysis_label == "a_b-c"


def test_saved_settings_and_the_saved_command_give_the_run_again(tmp_path):
    settings = parse_settings([*START, *EVERYTHING])
    once = replace(settings, running=replace(settings.running, shard=(1, 2), overwrite=True))
    (tmp_path / "s.toml").write_text(settings_toml(once), encoding="utf-8")
    assert parse_settings([*START, "--config-file", str(tmp_path / "s.toml")]) == settings
    assert parse_settings(shlex.split(command_line(once))[1:]) == settings


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1))
def test_any_column_name_survives_saving(tmp_path_factory, name):
    settings = parse_settings([*START, f"--test={name}", "--compare", "-1", "1"])
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(settings_toml(settings), encoding="utf-8")
    assert parse_settings([*START, f"--config-file={path}"]).variables.test == name
    assert parse_settings(shlex.split(command_line(settings))[1:]) == settings


@pytest.mark.parametrize("levels", [("-ve", "+ve"), ("+ve", "-ve"), ("--", "-"), ("-v", "-treated")])
def test_values_may_start_with_a_dash(levels):
    flags = ["--test", "-x", "--compare", *levels, "--missing-values", "-inf", "?", "--covariates=-weight"]
    settings = parse_settings([*START, *flags, "--categorical", "a", "-vv", "-trest"])
    variables = settings.variables
    assert (variables.test, variables.compare, variables.missing_values) == ("-x", levels, ("-inf", "?"))
    assert (variables.categorical, settings.running.verbose, settings.selection.task_id) == (
        ("a",),
        2,
        "rest",
    )
    assert parse_settings(shlex.split(command_line(settings))[1:]).variables == variables


def test_flags_win_over_a_file_as_people_write_it(tmp_path):
    (tmp_path / "people.tsv").touch()
    text = (
        '\ufeffn-permutations = 50\r\nalpha = 0.01\r\nparticipants_file = "people.tsv"\r\nn_cpus = 4\r\n'
        '[model]\r\ncovariates = "age"\r\ncompare = [1, 0]\r\npair = ["a:b"]\r\n'
        '[roi]\r\na = [1, 2]\r\nb = "3-5"\r\n'
    )
    (tmp_path / "s.toml").write_bytes(text.encode())
    flags = ["--config-file", str(tmp_path / "s.toml"), "--alpha", "0.05", "--pair", "b:b"]
    settings = parse_settings([*START, *flags])
    assert (settings.analysis.n_permutations, settings.analysis.alpha) == (50, 0.05)
    assert settings.analysis.pair == ("b:b",)
    assert settings.regions.roi == ("a=1,2", "b=3-5")
    assert (settings.variables.covariates, settings.variables.compare) == (("age",), ("1", "0"))
    assert settings.variables.participants_file == tmp_path / "people.tsv"
    assert settings.running.nprocs == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_permutation = 5", "Did you mean 'n_permutations'"),
        ("alpha = 5", "alpha takes a number above 0 and below 1"),
        ('overwrite = "no"', "true or false"),
        ('method = "nbs"', "takes sccn or published"),
        ('compare = "a"', "two values"),
        ("test = age", "not TOML"),
        ("format_version = 2", "format 2"),
        ("alpha = 0.1\n[more]\nalpha = 0.2", "twice"),
    ],
)
def test_a_wrong_settings_file_is_named(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(UsageError, match=f"s.toml.*{message}"):
        parse_settings([*START, "--config-file", str(tmp_path / "s.toml")])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--covariate age", "Did you mean '--covariates'"),
        ("--compare a --covariates age", "expected 2 arguments"),
        ("--covariates age --tset x", "Did you mean '--test'"),
        ("--alpha nan", "below 1"),
        ("--shard 0/2", "K from 1"),
        ("--shard 3/2", "K from 1"),
        ("--nprocs 0", "at least 1"),
        ("--analysis-label ../up", "letters, digits"),
        ("--paired 1 ses-1", "two different sessions"),
        ("--paired task-a task-a", "two different tasks"),
        ("--paired task-movie rest", "mixes a task and a session"),
        ("--paired 2 1 --combine-sessions", "Choose one"),
        ("--reports-only --dry-run", "neither"),
    ],
)
def test_wrong_usage_exits_64_in_a_few_lines(capsys, flags, message):
    assert main([*START, *flags.split()]) == 64
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 2


def test_tools_need_a_command(capsys):
    assert tools.main([]) == 64
    assert tools.main(["simulate", "x", "--n_subjects", "many"]) == 64
    assert "--n-subjects: takes a whole number" in capsys.readouterr().err


def test_help_loads_no_slow_library():
    code = (
        "import sys; from sccn_bids.cli import app, parser, tools; "
        "parser.build_parser().format_help(); tools.build_parser().format_help(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & {"nipype", "bids", "pandas", "scipy", "numba", "matplotlib", "numpy"}


def test_simulate_has_the_simulators_own_defaults():
    args = tools.build_parser().parse_args(["simulate", "folder"])
    defaults = {name: value for name, value in asdict(Simulation()).items() if name in vars(args)}
    assert {"n_subjects", "effect", "file_format"} <= set(defaults)
    assert defaults.items() <= vars(args).items()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--whole-brain", 20),
        ("--whole-brain --min-distance 0", 0),
        ("--whole-brain --roi a=1 --min-distance 8", 8),
        ("--min-distance 0", 0),
        ("", 20),
    ],
)
def test_the_whole_brain_changes_only_what_was_not_stated_also_when_saved(tmp_path, flags, expected):
    settings = parse_settings([*START, *flags.split()])
    (tmp_path / "s.toml").write_text(settings_toml(settings), encoding="utf-8")
    from_file = parse_settings([*START, "--config-file", str(tmp_path / "s.toml")])
    for again in (settings, from_file, parse_settings(shlex.split(command_line(settings))[1:])):
        analysis = with_brain_defaults(again).analysis  # as a stored whole brain does
        assert (analysis.method, analysis.min_distance) == ("sccn", expected)


@pytest.mark.parametrize("method", ["scan", "brainwide"])
def test_a_replaced_method_opens_from_a_file_but_cannot_be_typed(tmp_path, caplog, method):
    (path := tmp_path / "s.toml").write_text(f'method = "{method}"')
    assert parse_settings([*START, "--config-file", str(path)]).analysis.method == "sccn"
    assert f"names the method {method}. It is read as sccn" in caplog.text
    with pytest.raises(UsageError, match=f"--method: takes sccn or published, not '{method}'. Leave it out"):
        parse_settings([*START, "--method", method])


@pytest.mark.parametrize("tests", [("a",), ("a", "-b", "c:d")])
def test_every_tested_column_is_kept_and_saved(tmp_path, tests):
    settings = parse_settings([*START, *(f"--test={name}" for name in tests * 2)])
    (tmp_path / "s.toml").write_text(settings_toml(settings), encoding="utf-8")
    from_file = parse_settings([*START, "--config-file", str(tmp_path / "s.toml")])
    for again in (settings, from_file, parse_settings(shlex.split(command_line(settings))[1:])):
        assert again.variables.tests == tests
    assert ('test = "a"' in settings_toml(settings)) == (len(tests) == 1)


def test_a_second_comparison_is_refused(capsys):
    flags = "--compare a b --compare b a"
    with pytest.raises(UsageError, match=r"given twice, as a.* and as b"):
        parse_settings([*START, *flags.split()])
    for start in (["matrices", "out"], ["apply", "result", "in", "out"], ["slurm", "in", "out"]):
        assert sccn(*start, *flags.split()) == 64
        assert "given twice" in capsys.readouterr().err


def test_a_contrast_may_be_repeated_and_overrides_the_settings_file(tmp_path):
    (path := tmp_path / "s.toml").write_text('test = "a"\ncompare = ["x", "y"]')
    flags = ["--test", "b", "--compare", "y", "-x"] * 2
    variables = parse_settings([*START, "--config-file", str(path), *flags]).variables
    assert (variables.test, variables.compare) == ("b", ("y", "-x"))
