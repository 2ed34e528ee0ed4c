"""Result folders with findings of a chosen number and place, written by the real writers."""

from dataclasses import asdict, replace
from functools import cache
from itertools import combinations, islice

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_json
from sccn_bids.extraction.denoising.strategies import make_recipe
from sccn_bids.extraction.regions.cohort_regions import CohortRegion
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.edges import EDGE_COLUMNS, KeptEdges
from sccn_bids.results.findings import rank_findings
from sccn_bids.results.maps import write_maps, write_masks
from sccn_bids.results.names import result_name
from sccn_bids.results.networks import NETWORK_COLUMNS
from sccn_bids.results.result import Result
from sccn_bids.results.summary import summarise
from sccn_bids.results.tables import write_described, write_tables
from sccn_bids.settings import Analysis, Denoising, Inclusion, Variables
from sccn_bids.stats.findings import ContrastResult, Finding, HeldOut, MeanTest, Partition, Pattern
from sccn_bids.stats.signature.accuracy import Signature
from sccn_bids.study.design.design import build_design
from sccn_bids.study.record import CommandRecord
from sccn_bids.study.series.cohort import SeriesCohort
from sccn_bids.study.study import Study

AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
CENTRES = {
    "insula": (64, 64, 37),
    "cingulate": (46, 72, 52),
    "thalamus": (40, 54, 39),
    "precuneus": (47, 33, 55),
    "frontal": (28, 82, 48),
    "temporal": (18, 50, 32),
}
GROUPS = Variables(test="group", compare=("patient", "control"), covariates=("age", "sex"))
ODD_COLUMN, ODD_LEVELS, ODD_LABEL = "<b>age</b>", ("=1+1", '$x_$ & "y"'), "</script><i>part</i>"


@cache
def _by_distance():
    box = np.argwhere(np.ones((31, 51, 31))) - (15, 25, 15)
    return box, np.argsort(np.linalg.norm(box / (1, 1.8, 1.2), axis=1), kind="stable")


def ball(centre, size):
    """The `size` grid points nearest to `centre`, stretched along y, in C order."""
    box, order = _by_distance()
    return box[np.sort(order[:size])] + centre


def planted_result(
    coords_a, coords_b, tested, n_found, *, name="insula:cingulate", method="sccn", seed=0, n_resamples=50
):
    """`n_found` significant findings, of which every third is negative, and then three that are not.

    With a significant finding the pattern differs, and its signature has r = 0.6. No profile differs.
    """
    rng = np.random.default_rng(seed)
    within = coords_b is None
    coords_b = coords_a if within else coords_b
    t = rng.standard_normal((len(coords_a), len(coords_b)), np.float32)
    x = (tested - tested.mean()) / (tested.std() or 1)
    findings = []
    for rank in range(n_found + 3):
        a, b = (_near(coords, rng) for coords in (coords_a, coords_b))
        sign = -1 if rank % 3 == 2 else 1
        real = rank < n_found
        t[np.ix_(a, b)] += sign * (3 if real else 0.5)
        p = (1 + rank) / 1001 if real else 0.2 + 0.2 * (rank - n_found)
        statistic = 4.6 + 3 / (1 + rank) if real else 3.9 - 0.2 * (rank - n_found)
        scores = 0.2 + sign * 0.08 * x + 0.08 * rng.standard_normal(len(x))
        outside = MeanTest(0.004, 0.4, 0.7)
        tests = statistic, p, p, real
        findings.append(Finding(a, b, sign, *tests, scores, sign * 0.16, outside, 0.6, basis="absolute"))
        if n_resamples:
            findings[-1] = with_resamples(findings[-1], coords_a, coords_b, x)
    if within:
        t = np.triu(t, 1) + np.tril(t.T, -1) + np.diag(np.full(len(t), np.nan, np.float32))
    partition, whole_pair = _partition(coords_a, coords_b), MeanTest(0.01, 0.8, 0.43)
    contrast = ContrastResult("tested", t, partition, whole_pair, 17 * max(n_found, 0), 0, None, n_resamples)
    profiles = [np.full(len(coords), 0.7) for coords in (coords_a, coords_b)]
    statistic, p, r = (2.0 + n_found, 1 / 1001, 0.6) if n_found > 0 else (0.1, 0.45, 0.1)
    signature = None
    if n_resamples:
        scores = r * x + 0.8 * np.random.default_rng(seed).standard_normal(len(x))
        signature = Signature(r, r - 0.3, r + 0.2, 0.5 + r / 2, scores, None, None, None)
    contrast = replace(contrast, pattern=Pattern(statistic, p, p, *profiles, *profiles), signature=signature)
    return Result(
        name=name,
        method=method,
        alpha=0.05,
        findings=tuple(findings),
        null=rng.gumbel(3.4, 0.35, 1000),
        exhaustive=False,
        by_contrast=(contrast,),
        dof=len(x) - 4,
        coords_a=coords_a,
        coords_b=coords_b,
        within=within,
        n_edges=int(np.isfinite(t).sum()) // (1 + within),
        pair_means=rng.normal(0.2, 0.05, len(x)),
        warnings=(),
    )


def planted_contrasts(coords, model, n_found, *, seed=0, **options):
    """One result for all the model's contrasts. `n_found` is for each, or a tuple with an entry for each."""
    counts, parts = np.broadcast_to(n_found, len(model.by_contrast)).tolist(), []
    for place, (alone, n) in enumerate(zip(model.by_contrast, counts, strict=True)):
        tested = alone.matrix[:, alone.tested_column]
        part = planted_result(*coords, tested, n, seed=seed + 100 * place, **options)
        findings = tuple(replace(finding, contrast=alone.contrasts[0].name) for finding in part.findings)
        whole_pair = replace(part.whole_pair, statistic=0.8 + place)
        n_fdr = None if model.families else part.n_fdr
        part = with_contrast(part, name=alone.contrasts[0].name, whole_pair=whole_pair, n_fdr=n_fdr)
        parts.append(replace(part, findings=findings))
    findings = [finding for part in parts for finding in part.findings]
    return replace(
        parts[0],
        findings=tuple(sorted(findings, key=lambda finding: -finding.statistic)),
        by_contrast=tuple(part.by_contrast[0] for part in parts),
    )


def with_resamples(finding, coords_a, coords_b, x):
    """A held-out effect well under the inflated one, and stability that fades from each sub-area's centre."""
    effect, stability = finding.effect * (0.7 if finding.significant else 0.1), []
    for coords, nodes in ((coords_a, finding.voxels_a), (coords_b, finding.voxels_b)):
        distances = np.linalg.norm(coords - coords[nodes].mean(axis=0), axis=1)
        fading = 0.5 ** ((distances / (distances[nodes].max() + 0.01)) ** 4)
        stability.append((fading * (1 if finding.significant else 0.4)).round(2))
    held_out = HeldOut(effect, effect - 0.06, effect + 0.06, effect / 0.08)
    scores = finding.scores + (effect / finding.effect - 1) * finding.direction * 0.08 * x
    return replace(
        finding, held_out=held_out, held_out_scores=scores, stability_a=stability[0], stability_b=stability[1]
    )


def without_edges(result):
    """As a pair with too many edges has it: a node's evidence is its strongest t."""
    evidence = tuple(t[range(len(t)), np.nanargmax(np.abs(t), axis=1)] for t in (result.t, result.t.T))
    return with_contrast(result, t=None, n_fdr=None, n_max_t=None, evidence=evidence)


def with_contrast(result, **changes):
    first, *others = result.by_contrast
    return replace(result, by_contrast=(replace(first, **changes), *others))


def with_pattern(result, p, profiles_a=()):
    """With this p for the pattern, and these for the profiles of the first nodes of region A."""
    profiles = result.pattern.profiles_a.copy()
    profiles[: len(profiles_a)] = profiles_a
    changes = {"p": p, "p_fwe": p, "profiles_a": profiles, "profile_statistics_a": -np.log(profiles)}
    return with_contrast(result, pattern=replace(result.pattern, **changes))


def with_finding(result, rank, **changes):
    findings = list(result.findings)
    findings[rank] = replace(findings[rank], **changes)
    return replace(result, findings=tuple(findings))


def _near(coords, rng):
    distances = np.linalg.norm(coords - coords[rng.integers(len(coords))], axis=1)
    return np.sort(np.argsort(distances)[: min(rng.integers(20, 90), len(coords) // 6)])


def _partition(coords_a, coords_b):
    grid, lambdas = np.array([2, 4, 9, 20, 45, 100]), np.linspace(0.55, 0.95, 9)
    a, b = (np.unique(coords // 4, axis=0, return_inverse=True)[1].ravel() for coords in (coords_a, coords_b))
    hill = np.exp(-((np.arange(6) - 3) ** 2) / 8)
    return Partition(a, b, 0.7, (20, 20), grid, grid, np.outer(hill, hill), lambdas, -((lambdas - 0.7) ** 2))


def people_table(n, levels=("patient", "control")):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{number:04d}" for number in range(n)],
            "group": np.resize(levels, n),
            "age": rng.uniform(20, 70, n).round(1),
            "sex": np.resize(["F", "F", "M", "M"], n),
            "site": np.resize(["north"] * 3 + ["south"] * 3, n),
            "score": rng.normal(50, 10, n).round(1),
        }
    )


def _cohort(folder, ids, sizes, label, denoising, space, extra_motion):
    rng, regions = np.random.default_rng(2), {}
    for name, size in sizes.items():
        voxels = ball(CENTRES[name], size + 9)
        kept = np.ones(len(voxels), bool)
        kept[np.argsort(voxels[:, 2], kind="stable")[:9]] = False
        labels = np.where(voxels[:, 1] > CENTRES[name][1], label, f"posterior {name}")
        regions[name] = CohortRegion(
            name, "1-4 of atlas.nii.gz", voxels, labels, len(ids) - 1 + kept, kept, 0
        )
    quality = {
        "mean_fd": rng.gamma(6, 0.02, len(ids)) + extra_motion * (np.arange(len(ids)) % 2 == 0),
        "n_volumes": 150 - rng.integers(0, 4, len(ids)),
        "seconds": np.resize([300.0, 270.0, 288.0], len(ids)),
        "variance": rng.gamma(30, 4, len(ids)),
        **{f"coverage_{name}": np.resize([1, 0.97], len(ids)) for name in sizes},
    }
    return SeriesCohort(
        participants=ids,
        excluded={},
        excluded_runs={},
        sessions={},
        affine=AFFINE,
        shape=(91, 109, 91),
        space=space,
        task="rest",
        denoising=make_recipe(denoising).to_json(),
        quality=pd.DataFrame(quality, index=ids),
        regions=regions,
        fingerprint="planted",
        sources=[],
        warnings=[],
        output_dir=folder,
        runs={},
    )


def save_study(
    folder,
    n_found=(1,),
    *,
    table=None,
    variables=GROUPS,
    analysis=Analysis(),  # noqa: B008
    inclusion=Inclusion(),  # noqa: B008
    denoising=Denoising(),  # noqa: B008
    sizes=(150, 240, 120, 120, 120, 120),
    pairs=None,
    label="anterior part",
    space="MNI152NLin6Asym",
    extra_motion=0.0,
    excluded=None,
    change=lambda result: result,
    with_images=True,
    networks=(),
):
    """Write a result with a region pair for each of `n_found`, each after `change`. Returns its folder."""
    folder.mkdir(parents=True, exist_ok=True)
    table = people_table(40) if table is None else table
    table.to_csv(folder / "people.tsv", sep="\t", index=False)
    ids = list(table.participant_id)
    pairs = pairs or list(islice(combinations(CENTRES, 2), len(n_found)))
    used = {name: size for name, size in zip(CENTRES, sizes, strict=False) if any(name in p for p in pairs)}
    cohort = _cohort(folder, ids, used, label, denoising, space, extra_motion)
    people = load_participants(None, folder / "people.tsv", ids)
    design = build_design(
        people, variables, ids, cohort.quality["mean_fd"], inclusion.paired, inclusion.slope
    )
    design = replace(design, motion=list(cohort.quality["mean_fd"]))
    settings = {key.rstrip("_"): value for key, value in (asdict(analysis) | asdict(inclusion)).items()}
    record = CommandRecord(settings, "", "sccn-bids data out group --test group", {"fMRIPrep": "25.2.3"})
    study = Study(
        folder,
        "planted",
        replace(cohort, excluded=excluded or {}),
        design,
        pairs,
        analysis,
        inclusion,
        record,
    )
    results = []
    for seed, ((a, b), n) in enumerate(zip(pairs, n_found, strict=True)):
        coords = cohort.regions[a].voxels, None if a == b else cohort.regions[b].voxels
        options = {"method": analysis.method, "seed": seed, "n_resamples": analysis.n_resamples}
        result = change(planted_contrasts(coords, design.model, n, name=f"{a}:{b}", **options))
        result.save(folder / result_name((a, b)))
        # The maps of edges are slow to make, and other tests read those of real runs.
        if result.t is None and with_images:
            write_maps(folder, study, (a, b), result)
        results.append(with_contrast(result, t=np.empty((0, 0))))
    ranked = rank_findings(pairs, results)
    if with_images:
        write_masks(folder, study, [])
    names = StudyNames.of(study.data)
    write_tables(folder, study, results, ranked, names)
    write_described(
        folder / "networks.tsv", pd.DataFrame(networks, columns=list(NETWORK_COLUMNS)), NETWORK_COLUMNS
    )
    write_described(folder / "edges.tsv", KeptEdges(study, names).table, EDGE_COLUMNS)
    write_json(folder / "summary.json", summarise(study, results, names))
    return folder
