"""The supplement's paragraphs on the search, and on how it differs from the published one."""

from sccn_bids._utils.messages import plural
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.references import Citations
from sccn_bids.report.words import count, listing
from sccn_bids.stats.job import SCREENING_P, Search
from sccn_bids.stats.search.scan import GUARD
from sccn_bids.stats.search.seeds import SIZE_STEP

CORRECTIONS = (
    "the screening keeps small p-values, not large ones; clusters are always contiguous; the objective sums "
    "squares of block densities, not logarithms; in the likelihood for λ only dense blocks have a rate of "
    "their own; the tested variable’s residual is permuted, not its labels; and p-values count ties and the "
    "observed data"
)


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
    text += _published_search(study) if method == "published" else _seed_search(study, cite)
    return text + _clumps(study)


def departures(study: SavedStudy) -> list[str]:
    """How the search differs from the published one."""
    if study.has_earlier_search:
        return []
    if study.summary["method"] == "published":
        return [
            "The method follows the published algorithms, except that the description length is counted as "
            f"bits saved; {CORRECTIONS}."
        ]
    return [
        "The published method partitions by the ratio cut, keeps the clusters’ borders, and scores blocks by "
        "description length, which treats edges as independent.",
        "The normalised cut, the borders at half height and the tests of participants’ means replace these "
        "steps, because edges in BOLD data are strongly correlated.",
        "The seeds, the centred score and the weights are additions.",
        f"Moreover, {CORRECTIONS}.",
    ]


def _published_search(study: SavedStudy) -> list[str]:
    return [
        "The candidates were the blocks of a partition that was made anew in every repetition.",
        _partition(study, "by spectral clustering with the ratio cut"),
        *_choices(study),
        "Each block of edges between two clusters was scored by the bits of description length that it "
        "saves.",
    ]


def _seed_search(study: SavedStudy, cite: Citations) -> list[str]:
    nodes = plural(study.unit)
    sizes = ", ".join(str(SIZE_STEP**step) for step in range(4))
    return [
        "Each region was covered, without regard to the tested variable, with round, overlapping seeds of "
        f"{sizes} and more {nodes}.",
        "Pairs of seeds, of equal and of unequal sizes, were candidates.",
        "So were the best blocks of a partition that was made anew in every repetition.",
        _partition(study, f"by lowering the normalised cut ({cite('shi2000')})"),
        f"A large region was first cut into a few hundred patches of touching {nodes} or fewer, and those "
        "were clustered.",
        *_choices(study),
        "Participants were weighted to be equally noisy, and each candidate got two scores.",
        f"The plain score was a moderated t ({cite('smyth2004')}) of the effect on the participants’ mean "
        "over its edges.",
        "The centred score was the same for that mean less each end’s mean connectivity within the region "
        f"pair; it counted only where the plain score had t ≥ {GUARD:g} in the same direction.",
        "Each size and score kept its maximum in every repetition, these were put on one scale, and the "
        "largest was the statistic.",
        "Findings were taken one at a time: the best candidate’s borders were drawn at half of its height, "
        "its effect was taken out of the data, and what was left was tested against the same null "
        "distribution.",
        "A finding that only a centred score made significant is called relative, and any other absolute.",
        "The reported effects are those of the plain mean.",
    ]


def _partition(study: SavedStudy, how: str) -> str:
    return (
        f"Each region was partitioned into contiguous clusters of {plural(study.unit)} with similar patterns "
        f"of W = −ln p, which was set to 0 where p > {SCREENING_P:g}, {how}."
    )


def _choices(study: SavedStudy) -> list[str]:
    """How the numbers of clusters and λ were chosen."""
    clusters = study.settings.get("n_clusters")
    if clusters:
        text = [f"The numbers of clusters were fixed at {clusters[0]} and {clusters[1]}."]
    else:
        text = [
            "The numbers of clusters were chosen on a grid, to maximise the blocks’ size-weighted density "
            f"of {_thresholded_edges(study)}."
        ]
    if study.settings.get("lambda") is not None:
        text.append(f"The size exponent λ was fixed at {study.settings['lambda']:g}.")
    elif not clusters:
        text.append("The size exponent λ was chosen by a Bernoulli block likelihood.")
    if len(study.pairs) * len(study.contrasts) <= 3 and not clusters:
        text.append(f"The observed data gave {'; '.join(_chosen(study))}.")
    return text


def _thresholded_edges(study: SavedStudy) -> str:
    kind = study.settings.get("threshold_type") or "p"
    options = Search(
        thresholds=study.settings.get("thresholds"),
        threshold_weights=study.settings.get("threshold_weights"),
        threshold_type=kind,
    )
    levels = listing(f"{level:.3g}" for level in options.levels)
    text = f"edges thresholded at {'p' if kind == 'p' else 'FDR q'} = {levels}"
    if len(options.levels) > 1:
        text += f" (weights {listing(f'{weight:.3g}' for weight in options.weights)})"
    return text


def _chosen(study: SavedStudy) -> list[str]:
    chosen = []
    for name, contrast in study.contrasts.items():
        for pair in contrast.pairs.values():
            text = f"λ = {pair['lambda']:.3g}, with {count(pair['C'], 'cluster')} in {pair['roi_a']}"
            if pair["roi_a"] != pair["roi_b"]:
                text += f" and {pair['D']} in {pair['roi_b']}"
            chosen.append(f"{text} for {name}" if study.several else text)
    return chosen


def _clumps(study: SavedStudy) -> list[str]:
    if study.fits_all_edges:
        return []
    how = f"between clumps of touching {plural(study.unit)}"
    if study.from_series:
        how += (
            ", by their mean correlations without Fisher’s transform; the smallest seeds got a third score, "
            "from series without the region’s strongest principal components"
        )
    return [
        f"A region pair with too many edges to fit each was searched {how}.",
        f"Its findings’ borders were then moved {study.unit} by {study.unit}.",
    ]
