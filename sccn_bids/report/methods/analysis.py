"""The supplement's paragraphs on the search, the test, the effect sizes and the software."""

from sccn_bids._utils.messages import plural
from sccn_bids.report.methods.notes import NOTES
from sccn_bids.report.methods.references import Citations
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, listing
from sccn_bids.stats.job import Search
from sccn_bids.stats.resamples import FOLDS


def search(study: SavedStudy, cite: Citations) -> list[str]:
    """How sub-areas were proposed and scored."""
    method, release = study.summary["method"], study.summary["versions"]["sccn-bids"]
    text = [
        f"We searched for spatially contiguous pairs of sub-areas with the “{method}” method of sccn-bids "
        f"{release}, which builds on SCCN ({cite('lu2024')})."
    ]
    if study.several:
        text.append("Each contrast was searched on its own.")
    if study.has_earlier_search:
        return [*text, "The manual of that release describes the search, and how it departs from SCCN."]
    notes = NOTES[method].about(study.unit)
    return [
        *text,
        notes.search,
        cite.fill(notes.partition),
        *_partition(study),
        cite.fill(notes.test),
        *_clumps(study),
    ]


def departures(study: SavedStudy) -> list[str]:
    """How the search differs from the published one."""
    return [] if study.has_earlier_search else [NOTES[study.summary["method"]].about(study.unit).departures]


def _clumps(study: SavedStudy) -> list[str]:
    if study.fits_all_edges:
        return []
    by = study.from_series * (
        ", by their mean correlations without Fisher’s transform; the smallest seeds got a third score, from "
        "series without the region’s strongest principal components"
    )
    return [
        f"A region pair with too many edges to fit each was searched between clumps of touching "
        f"{plural(study.unit)}{by}. Its findings’ borders were then moved {study.unit} by {study.unit}."
    ]


def _partition(study: SavedStudy) -> list[str]:
    settings = study.settings
    kind = settings.get("threshold_type") or "p"
    search = Search(
        thresholds=settings.get("thresholds"),
        threshold_weights=settings.get("threshold_weights"),
        threshold_type=kind,
    )
    levels, weights = (
        listing(f"{value:.3g}" for value in values) for values in (search.levels, search.weights)
    )
    thresholds = f"edges thresholded at {'p' if kind == 'p' else 'FDR q'} = {levels}"
    if len(search.levels) > 1:
        thresholds += f" (weights {weights})"
    if clusters := settings.get("n_clusters"):
        text = [f"The numbers of clusters were fixed at {clusters[0]} and {clusters[1]}."]
    else:
        text = [
            "The numbers of clusters were chosen on a grid, to maximise the blocks’ size-weighted density "
            f"of {thresholds}."
        ]
    if settings.get("lambda") is not None:
        text.append(f"The size exponent λ was fixed at {settings['lambda']:g}.")
    elif not clusters:
        text.append("The size exponent λ was chosen by a Bernoulli block likelihood.")
    if len(study.pairs) * len(study.contrasts) <= 3 and not clusters:
        chosen = [
            f"λ = {pair['lambda']:.3g}, with {count(pair['C'], 'cluster')} in {pair['roi_a']}"
            + ("" if pair["roi_a"] == pair["roi_b"] else f" and {pair['D']} in {pair['roi_b']}")
            + f" for {name}" * study.several
            for name, one in study.contrasts.items()
            for pair in one.pairs.values()
        ]
        text.append(f"The observed data gave {'; '.join(chosen)}.")
    return text


def inference(study: SavedStudy, cite: Citations) -> list[str]:
    """The permutations and the p-values."""
    summary, blocks = study.summary, study.design["exchange_blocks"]
    draws = (
        f"all {study.draws} that the design allows"
        if summary["exhaustive"]
        else f"each of {study.draws} (seed {summary['seed']})"
    )
    if study.flips_signs:
        how = f"The signs of the participants’ {'slopes' if study.slope else 'changes'} were flipped"
    elif study.several:
        how = "Each contrast’s residual on the other regressors was permuted"
    elif study.regressors.shape[1] > 2:
        how = "The tested variable’s residual on the other regressors was permuted"
    else:
        how = "The tested variable was permuted"
    within = f" within each {blocks}" if blocks and not study.flips_signs else ""
    text = [
        f"{how}{within} ({cite('winkler2014')}), and the whole search was repeated for {draws}.",
        *_families(study, cite),
        "A finding’s family-wise p-value was (1 + b) / (1 + H), where b of the H repetitions gave a "
        f"largest statistic at least as large as its own ({cite('nichols2002')}).",
    ]
    if covered := study.covered("The correction covered "):
        each = listing(["contrast’s"] * study.several + ["pair’s"] * (len(study.pairs) > 1))
        text.append(
            f"{covered}, each {each} statistics being "
            "scaled by its null distribution before the maximum was taken."
        )
    text.append(f"Findings with p ≤ {study.alpha:g} were considered significant.")
    text += error_rate(study)
    if study.several:
        text.append(
            "All contrasts shared the same permutations, so the smallest family-wise p-value also tested "
            "whether any of them had an effect."
        )
    return text + _simpler_tests(study, cite)


def error_rate(study: SavedStudy) -> list[str]:
    """What was measured of a method that does not keep to alpha, without the last sentence's advice."""
    return [f"{study.method_error.rpartition('. ')[0]}."] if study.method_error else []


def _families(study: SavedStudy, cite: Citations) -> list[str]:
    if not study.family_sizes:
        return []
    how = (
        "The signs of a family’s members were flipped together"
        if study.flips_signs
        else "Whole families were permuted among those of the same size, and members within each family"
    )
    return [f"{how} ({cite('winkler2015')}), and family was not a covariate."]


def _simpler_tests(study: SavedStudy, cite: Citations) -> list[str]:
    if not study.with_edges:
        return [
            "For comparison, we tested the mean over an even sample of each region pair’s edges. Single "
            "edges were not tested."
        ]
    without, each, over = (
        words * study.several
        for words in (", without correction for the contrasts", " in each contrast", " over all contrasts")
    )
    text = [f"For comparison, we tested the mean over each whole region pair{without}."]
    also = "We also tested single edges"
    if not study.fits_all_edges:
        also += f" in {count(len(study.with_edges), 'region pair')} small enough for that"
    if study.family_sizes:
        return [
            *text,
            f"{also}, controlling their family-wise error rate{over} by the maximum t. "
            "The false discovery rate was not used, as its p-values would ignore the families.",
        ]
    return [
        *text,
        f"{also}, controlling their false discovery rate{each} "
        f"({cite('benjamini1995')}) and, by the maximum t, their family-wise error rate{over}.",
    ]


def effect_sizes(study: SavedStudy) -> list[str]:
    """The held-out effects and the stability maps. Keep in step with docs/effects.md."""
    if not study.has_held_out:
        return []
    searches = count(study.n_resamples, "search", "searches")
    searches += " for each contrast" if study.several else " in all"
    whole, summed = (", in whole families", ", summed over families and") if study.family_sizes else ("", ",")
    same = " of the same contrast" * study.several
    lacking = [name for name, one in study.contrasts.items() if one.findings and not one.has_held_out]
    return [
        "Effects in the reported sub-areas are inflated by their selection, so we estimated effect sizes by "
        f"repeated {FOLDS}-fold cross-validation of the whole search ({searches}).",
        f"Each search left out one fold of the participants{whole}, "
        "who were then scored on the sub-areas that it had found.",
        f"Its findings were matched to the reported ones{same} by rank and, "
        "among the significant ones, by overlap, so the sub-areas could differ between folds.",
        *[f"There were too few participants for this in {listing(lacking)}."] * bool(lacking),
        f"From these scores we estimated the held-out effect ({study.effect_in_words}) and its 95% "
        f"confidence interval; d is {study.d_in_words}.",
        f"The interval rests on a heteroscedasticity-robust variance{summed} "
        "widened for the uncertain choice of the sub-areas.",
        "Where power is low, some upward bias remains among the significant findings.",
        f"A {study.unit}’s stability is the share of the searches that put it in the corresponding sub-area.",
    ]


def software(study: SavedStudy, cite: Citations) -> list[str]:
    """The versions that ran."""
    versions = study.summary["versions"]
    used = [
        f"{name} {versions[name.lower()]}"
        for name in ("Python", "NumPy", "SciPy")
        if name.lower() in versions
    ]
    if "nipype" in versions:
        used.append(f"Nipype {versions['nipype']} ({cite('gorgolewski2011')})")
    text = [f"The analysis used sccn-bids {versions['sccn-bids']}, with {listing(used)}."]
    if study.scene.anatomy:
        text.append(
            f"Figures show the symmetric ICBM152 2009a template ({cite('fonov2011')}) for orientation."
        )
    return text
