"""The supplement's paragraphs on the model, the search, the test, the effect sizes and the software."""

from sccn_bids.report.methods.notes import NOTES
from sccn_bids.report.methods.references import Citations
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, listing
from sccn_bids.stats.job import SCREENING_P, Search
from sccn_bids.stats.resamples import FOLDS


def model(study: SavedStudy) -> list[str]:
    """What was tested, and what was adjusted for."""
    text = []
    if paired := study.pairing.names:
        text.append(
            f"The outcome was each participant’s connectivity in {paired[0]} minus that in {paired[1]}."
        )
    names = [
        factor.name + ("" if factor.level is None else f" ({factor.level} versus {factor.reference})")
        for factor in study.factors
    ]
    tested = (
        "the mean change",
        f"the effect of {listing(names)}",
        f"the interaction of {listing(names)}",
    )
    covariates = ["both main effects"] * (len(names) == 2) + study.covariates_in_words
    adjusted = f", adjusting for {listing(covariates)}" if covariates else ", without covariates"
    where = "At each edge" if study.fits_edges else "For each pair of sub-areas"
    text.append(f"{where}, an ordinary least-squares model tested {tested[len(names)]}{adjusted}.")
    return [*text, f"A positive effect means that {study.claim(1)}."]


def search(study: SavedStudy, cite: Citations) -> list[str]:
    """How sub-areas were proposed and scored."""
    method = study.summary["method"]
    notes = NOTES[method].about(study.unit)
    text = [
        f"We searched for spatially contiguous pairs of sub-areas with the “{method}” method of sccn-bids, "
        f"which builds on SCCN ({cite('lu2024')})."
    ]
    if method in ("scan", "brainwide"):
        text.append(cite.fill(notes.proposal))
    else:
        text.append(f"Each edge’s evidence was W = −ln p, set to 0 where p > {SCREENING_P:g}.")
        text += [cite.fill(notes.proposal), *_partition(study)]
    return [*text, cite.fill(notes.test)]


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
    if len(study.pairs) <= 3 and not clusters:
        chosen = [
            f"λ = {pair['lambda']:.3g}, with {count(pair['C'], 'cluster')} in {pair['roi_a']}"
            + ("" if pair["roi_a"] == pair["roi_b"] else f" and {pair['D']} in {pair['roi_b']}")
            for pair in study.pairs.values()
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
    if not study.factors:
        how = "The signs of the participants’ changes were flipped"
    elif study.regressors.shape[1] > 2:
        how = "The tested variable’s residual on the other regressors was permuted"
    else:
        how = "The tested variable was permuted"
    within = f" within each {blocks}" if blocks and study.factors else ""
    text = [
        f"{how}{within} ({cite('winkler2014')}), and the whole search was repeated for {draws}.",
        "A finding’s family-wise p-value was (1 + b) / (1 + H), where b of the H repetitions gave a "
        f"largest statistic at least as large as its own ({cite('nichols2002')}).",
    ]
    if len(study.pairs) > 1:
        text.append(
            f"The correction covered all {len(study.pairs)} region pairs, each pair’s statistics being "
            "scaled by the median and 90th percentile of its null distribution before the maximum was taken."
        )
    text.append(f"Findings with p ≤ {study.alpha:g} were considered significant.")
    if not study.fits_edges:
        return [
            *text,
            "For comparison, we tested the mean over an even sample of each region pair’s edges. Single "
            "edges were not tested.",
        ]
    return [
        *text,
        "For comparison, we tested the mean over each whole region pair. We also tested single edges, "
        f"controlling their false discovery rate ({cite('benjamini1995')}) and, by the maximum t, their "
        "family-wise error rate.",
    ]


def effect_sizes(study: SavedStudy) -> list[str]:
    """The held-out effects and the stability maps. Keep in step with docs/effects.md."""
    if not study.has_held_out:
        return []
    searches = count(study.n_resamples, "search", "searches")
    return [
        "Effects in the reported sub-areas are inflated by their selection, so we estimated effect sizes by "
        f"repeated {FOLDS}-fold cross-validation of the whole search ({searches} in all).",
        "Each search left out one fold of the participants, who were then scored on the sub-areas that it "
        "had found.",
        "Its findings were matched to the reported ones by rank and, among the significant ones, by "
        "overlap, so the sub-areas could differ between folds.",
        f"From these scores we estimated the held-out effect ({study.effect_in_words}) and its 95% "
        f"confidence interval; d is {study.d_in_words}.",
        "The interval rests on a heteroscedasticity-robust variance, widened for the uncertain choice of the "
        "sub-areas.",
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
