import numpy as np
import pytest

from tests.commands import numbers, sccn, sccn_bids, summary, table
from tests.study.matrices.loading import load_cohort, values
from tests.visits import make_visits, ols_t, polyfit_slopes, save_table, saved_t

VISITS = make_visits(14)
MATRICES = np.random.default_rng(1).normal(size=(len(VISITS), 12, 9))
MATRICES[:, :4, :3] -= 1.5 * VISITS.age.to_numpy()[:, None, None]
NAMES = [
    f"{person}_ses-{session}"
    for person, session in zip(VISITS.participant_id, VISITS.session_id, strict=True)
]


@pytest.fixture(autouse=True)
def files(no_reports, folder):
    np.save("a.npy", np.argwhere(np.ones((3, 4))))
    np.save("b.npy", np.argwhere(np.ones((3, 3))) + 10)
    save_table(VISITS, folder / "p.tsv")
    (folder / "fc").mkdir()
    for name, matrix in zip(NAMES, MATRICES, strict=True):
        np.save(f"fc/{name}.npy", matrix)


def run(*words, label="a"):
    quick = ("--n-permutations", 39, "--n-resamples", 0, "--nprocs", 1, "--analysis-label", label)
    return sccn("matrices", "out", "--coords", "a.npy", "b.npy", *quick, *words)


def test_a_planted_fall_is_found_and_the_settings_repeat_the_run(folder):
    assert run("--matrices", "fc", "--participants-file", "p.tsv", "--slope", "age") == 0
    result = folder / "out/group/a"
    np.testing.assert_allclose(saved_t(result), ols_t(polyfit_slopes(VISITS, MATRICES)), atol=1e-4)
    best = table(result / "findings.tsv").iloc[0]
    assert (best.significant, best.direction, best.size_a, best.size_b) == (True, "-", 4, 3)
    quality, ages = table(result / "quality.tsv"), VISITS.groupby("participant_id").age
    assert quality.n_visits.tolist() == ages.size().tolist()
    np.testing.assert_allclose(quality.time_span, ages.max() - ages.min())
    assert sccn_bids("--config-file", result / "settings.toml", "--analysis-label", "again") == 0
    assert numbers(folder / "out/group/again") == numbers(result)
    save_table(VISITS.assign(age=12 * VISITS.age), folder / "p.tsv")
    assert sccn_bids("--config-file", result / "settings.toml") == 73


@pytest.mark.parametrize("layout", ["one stack", "stacks of those who came", "stacks with blanks"])
def test_stacks_give_the_slopes_of_the_visits_that_they_hold(folder, layout):
    people = VISITS.groupby("participant_id")
    flags = "--matrices ses-*.npy --axes sab --matrix-ids p.tsv"
    for session, visits in VISITS.groupby("session_id"):
        stack = MATRICES[visits.index]
        if layout == "stacks with blanks":
            stack = np.full((14, 12, 9), np.nan)
            stack[people.ngroup()[visits.index]] = MATRICES[visits.index]
        np.save(f"ses-{int(session)}.npy", stack)
    if layout == "stacks with blanks":
        (folder / "ids.txt").write_text("\n".join(people.groups))
        flags += " --matrix-ids ids.txt"
    if layout == "one stack":
        np.save("all.npy", MATRICES[::-1])
        save_table(VISITS[::-1], folder / "order.tsv")
        flags = "--matrices all.npy --matrix-ids order.tsv"
    cohort = load_cohort(f"{flags} --coords a.npy b.npy", "age@mean", slope="session_id")
    expected = polyfit_slopes(VISITS, MATRICES, "session_id")
    np.testing.assert_allclose(values(cohort).reshape(14, -1), expected, atol=1e-5)


def test_where_may_name_a_level_that_only_those_who_are_left_out_have(folder):
    scanners = np.where(VISITS.participant_id == "sub-04", "old", "new")
    save_table(VISITS.assign(scanner=scanners), folder / "p.tsv")
    cohort = load_cohort("--matrices fc --coords a.npy b.npy", None, where=("scanner!=old",), slope="age")
    assert cohort.excluded == {"sub-04": "scanner is old: left out by --where"}


@pytest.mark.parametrize("n_lacking", [1, 2])
def test_the_table_need_not_agree_about_someone_who_lacks_matrices(folder, n_lacking):
    leaving = (VISITS.participant_id == "sub-03").to_numpy()
    visits = VISITS.assign(scanner=np.where(leaving, "old", "new"))
    visits["score"] = VISITS.groupby("participant_id").ngroup()
    visits.loc[leaving, "score"] = [2, 3]
    save_table(visits, folder / "p.tsv")
    (folder / "within").mkdir()
    lacking = np.array(NAMES)[leaving][:n_lacking]
    for name, matrix in zip(NAMES, MATRICES, strict=True):
        if name not in lacking:
            np.save(f"within/{name}.npy", matrix @ matrix.T)
    flags = "--matrices A:B=fc A:A=within --coords a.npy b.npy"
    cohort = load_cohort(flags, "score", where=("scanner!=old",), slope="age")
    assert list(cohort.excluded) == ["sub-03"]
    assert "lacks a matrix for a region pair" in cohort.excluded["sub-03"]


def test_visits_are_chosen_and_left_out_with_reasons(folder):
    visits = VISITS.assign(age=VISITS.age.mask(np.array(NAMES) == "sub-01_ses-02"))
    save_table(visits, folder / "p.tsv")
    holed = MATRICES[NAMES.index("sub-02_ses-03")].copy()
    holed[11] = np.nan
    np.save("fc/sub-02_ses-03.npy", holed)
    words = ("--participants-file", "p.tsv", "--slope", "age", "--session-label", "1", "ses-02", "03")
    model = ("--test", "group", "--compare", "b", "a", "--covariates", "age@mean")
    assert run("--matrices", "fc", *words, *model) == 0
    result = folder / "out/group/a"
    saved = summary(result)
    assert saved["excluded_runs"] == {"sub-01_ses-02": "missing value in age"}
    assert saved["excluded"] == {f"sub-{n:02}": "only one usable visit" for n in (3, 5, 8, 10, 13)}
    assert table(result / "quality.tsv").coverage_A.tolist() == pytest.approx([1, 11 / 12] + [1] * 7)
    used = visits.dropna().query("session_id != '04' and participant_id in @saved['participants']")
    people = used.groupby("participant_id")
    expected = ols_t(polyfit_slopes(used, MATRICES[:, :11]), people.group.first() == "b", people.age.mean())
    np.testing.assert_allclose(saved_t(result), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--matrices fc --session-label 01", "chooses among the visits of --slope"),
        ("--matrices fc --slope session --session-label 7", "no matrices of session '7'"),
        ("--matrices fc --slope session --session-label 1", "Nobody has the two visits"),
        ("--matrices fc a.npy --slope session", "a.npy has no ses- in its name"),
        ("--matrices a.npy --matrix-ids ids.txt --slope session", "needs a row for each of its matrices"),
        ("--matrices fc --test age --participants-file p.tsv", "follow sessions with --slope"),
    ],
)
def test_mistakes_name_the_way_out(folder, capsys, words, message):
    (folder / "ids.txt").write_text("sub-01\nsub-02\n")
    assert run(*words.split()) in (64, 65)
    assert message in " ".join(capsys.readouterr().err.split())


def test_the_session_in_the_files_names_picks_the_tables_rows(folder):
    later = VISITS.query("session_id == '02'")
    words = ("--matrices", "fc/*_ses-02.npy", "--test", "age", "--participants-file")
    assert run(*words, "p.tsv") == 0
    np.testing.assert_allclose(table(folder / "out/group/a/design.tsv").age, later.age)
    assert run(*words, save_table(VISITS.query("session_id == '01'"), folder / "first.tsv"), label="b") == 65
