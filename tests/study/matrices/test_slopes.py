import numpy as np
import pytest

from tests.commands import numbers, sccn, sccn_bids, summary, table
from tests.visits import make_visits, ols_t, polyfit_slopes, save_table, saved_t

VISITS = make_visits(14)
MATRICES = np.random.default_rng(1).normal(size=(len(VISITS), 12, 9))
MATRICES[:, :4, :3] -= 1.5 * VISITS.age.to_numpy()[:, None, None]
NAMES = [
    f"{who}_ses-{session}" for who, session in zip(VISITS.participant_id, VISITS.session_id, strict=True)
]


@pytest.fixture(autouse=True)
def here(no_reports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.argwhere(np.ones((3, 4))))
    np.save("b.npy", np.argwhere(np.ones((3, 3))) + 10)
    save_table(VISITS, tmp_path / "visits.tsv")
    (tmp_path / "fc").mkdir()
    for name, matrix in zip(NAMES, MATRICES, strict=True):
        np.save(f"fc/{name}.npy", matrix)
    return tmp_path


def run(*words, label="a"):
    quick = ("--n-permutations", 39, "--n-resamples", 0, "--nprocs", 1, "--analysis-label", label)
    return sccn("matrices", "out", "--coords", "a.npy", "b.npy", *quick, *words)


def test_a_planted_fall_is_found_and_the_settings_repeat_the_run(here):
    assert run("--matrices", "fc", "--participants-file", "visits.tsv", "--slope", "age") == 0
    result = here / "out/group/a"
    np.testing.assert_allclose(saved_t(result), ols_t(polyfit_slopes(VISITS, MATRICES)), atol=1e-4)
    best = table(result / "findings.tsv").iloc[0]
    assert (best.significant, best.direction, best.size_a, best.size_b) == (True, "-", 4, 3)
    quality, ages = table(result / "quality.tsv"), VISITS.groupby("participant_id").age
    assert quality.n_visits.tolist() == ages.size().tolist()
    np.testing.assert_allclose(quality.time_span, ages.max() - ages.min())
    assert sccn_bids("--config-file", result / "settings.toml", "--analysis-label", "again") == 0
    assert numbers(here / "out/group/again") == numbers(result)
    save_table(VISITS.assign(age=12 * VISITS.age), here / "visits.tsv")
    assert sccn_bids("--config-file", result / "settings.toml") == 73


@pytest.mark.parametrize("layout", ["one stack", "stacks of those who came", "stacks with blanks"])
def test_stacks_give_the_slopes_of_the_visits_that_they_hold(here, layout):
    people = VISITS.groupby("participant_id")
    words = ["--matrices", "ses-*.npy", "--axes", "sab", "--matrix-ids", "visits.tsv"]
    for session, own in VISITS.groupby("session_id"):
        stack = MATRICES[own.index]
        if layout == "stacks with blanks":
            stack = np.full((14, 12, 9), np.nan)
            stack[people.ngroup()[own.index]] = MATRICES[own.index]
        np.save(f"ses-{int(session)}.npy", stack)
    if layout == "stacks with blanks":
        (here / "ids.txt").write_text("\n".join(people.groups))
        words += ["--matrix-ids", "ids.txt"]
    if layout == "one stack":
        np.save("all.npy", MATRICES[::-1])
        words = ["--matrices", "all.npy", "--matrix-ids", save_table(VISITS[::-1], here / "order.tsv")]
    model = ("--test", "group", "--compare", "b", "a", "--covariates", "age@mean")
    assert run(*words, "--participants-file", "visits.tsv", "--slope", "session_id", *model) == 0
    expected = ols_t(
        polyfit_slopes(VISITS, MATRICES, "session_id"), people.group.first() == "b", people.age.mean()
    )
    np.testing.assert_allclose(saved_t(here / "out/group/a"), expected, atol=1e-4)


def test_visits_are_chosen_and_left_out_with_reasons(here):
    visits = VISITS.assign(age=VISITS.age.mask(np.array(NAMES) == "sub-01_ses-02"))
    save_table(visits, here / "visits.tsv")
    holed = MATRICES[NAMES.index("sub-02_ses-03")].copy()
    holed[11] = np.nan
    np.save("fc/sub-02_ses-03.npy", holed)
    words = ("--participants-file", "visits.tsv", "--slope", "age", "--session-label", "1", "ses-02", "03")
    assert run("--matrices", "fc", *words) == 0
    result = here / "out/group/a"
    said = summary(result)
    assert said["excluded_runs"] == {"sub-01_ses-02": "missing value in age"}
    assert said["excluded"] == {f"sub-{n:02}": "only one usable visit" for n in (3, 5, 8, 10, 13)}
    assert table(result / "quality.tsv").coverage_A.tolist() == pytest.approx([1, 11 / 12] + [1] * 7)
    used = visits.dropna().query("session_id != '04' and participant_id in @said['participants']")
    np.testing.assert_allclose(saved_t(result), ols_t(polyfit_slopes(used, MATRICES[:, :11])), atol=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--matrices fc --session-label 01", "chooses among the visits of --slope"),
        ("--matrices fc --slope session --session-label 7", "no matrices of session '7'"),
        ("--matrices fc --slope session --session-label 1", "Nobody has the two visits"),
        ("--matrices fc a.npy --slope session", "a.npy has no ses- in its name"),
        ("--matrices a.npy --matrix-ids ids.txt --slope session", "needs a row for each of its matrices"),
        ("--matrices fc --test age --participants-file visits.tsv", "follow sessions with --slope"),
    ],
)
def test_mistakes_name_the_way_out(here, capsys, words, message):
    (here / "ids.txt").write_text("sub-01\nsub-02\n")
    assert run(*words.split()) in (64, 65)
    assert message in " ".join(capsys.readouterr().err.split())


def test_the_session_in_the_files_names_picks_the_tables_rows(here):
    later = VISITS.query("session_id == '02'")
    words = ("--matrices", "fc/*_ses-02.npy", "--test", "age", "--participants-file")
    assert run(*words, "visits.tsv") == 0
    np.testing.assert_allclose(table(here / "out/group/a/design.tsv").age, later.age)
    assert run(*words, save_table(VISITS.query("session_id == '01'"), here / "first.tsv"), label="b") == 65
