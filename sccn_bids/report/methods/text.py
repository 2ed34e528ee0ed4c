"""Methods text for a paper, made from the settings that an analysis really used."""

import math
import re
from dataclasses import dataclass

from sccn_bids._utils.messages import plural
from sccn_bids.regions.brain import ALL_NODES, GREY_MATTER, GREY_SHARE
from sccn_bids.report.methods.notes import NOTES
from sccn_bids.report.methods.references import Citations
from sccn_bids.report.study import MEAN_CONNECTIVITY, SavedStudy
from sccn_bids.report.words import count, listing
from sccn_bids.stats.job import SCREENING_P, Search

MOST_NAMED = 8
MARKUP = re.compile(r"[\\`*<>\[\]&$|#~^@]|(?<![^\W_])_|_(?![^\W_])")
COVARIATES = {
    "mean_fd": "mean framewise displacement",
    MEAN_CONNECTIVITY: "the region pair’s mean connectivity",
}


@dataclass(frozen=True)
class Methods:
    """Paragraphs with their headings, and the works that they cite."""

    paragraphs: list[tuple[str, str]]
    citations: Citations

    @property
    def markdown(self) -> str:
        """The text and its references. Whatever Markdown would read as markup is escaped."""

        def plain(text: str) -> str:
            return MARKUP.sub(r"\\\g<0>", " ".join(text.split()))

        body = [f"**{heading}.** {plain(text)}" for heading, text in self.paragraphs]
        return (
            "\n\n".join(["# Methods", *body, "## References", *map(plain, self.citations.references)]) + "\n"
        )


def write_up(study: SavedStudy) -> Methods:
    """Describe a study's data, model, search and test."""
    cite = Citations()
    paragraphs = {
        "Participants": _participants(study),
        "Preprocessing": _preprocessing(study, cite) if study.from_series else [],
        "Connectivity": _connectivity(study, cite),
        "Model": _model(study),
        "Search": _search(study, cite),
        "Inference": _inference(study, cite),
        "Differences from the published method": [
            NOTES[study.summary["method"]].about(study.unit).departures
        ],
        "Software": _software(study, cite),
    }
    return Methods([(heading, " ".join(text)) for heading, text in paragraphs.items() if text], cite)


def _participants(study: SavedStudy) -> list[str]:
    text, settings = [f"The analysis included {study.people}."], study.settings
    if study.from_series:
        whole_brain = any(map(study.is_whole_brain, study.summary["regions"]))
        usual = " (of the whole brain, of the part that at least half of them had)" * whole_brain
        limits = [
            f"at least {settings['min_time']:g} s of usable data" if settings.get("min_time") else "",
            f"valid data in at least {100 * settings['min_coverage']:g}% of each region{usual}"
            if settings.get("min_coverage")
            else "",
            f"a mean framewise displacement of at most {settings['max_mean_fd']:g} mm"
            if settings.get("max_mean_fd") is not None
            else "",
        ]
        if any(limits):
            text.append(f"Participants needed {listing(filter(None, limits))}.")
    if excluded := len(study.summary["excluded"]):
        text.append(f"A further {count(excluded, 'person was', 'people were')} left out.")
    return text


def _preprocessing(study: SavedStudy, cite: Citations) -> list[str]:
    recipe, summary = study.summary["denoising"], study.summary
    release = summary["versions"].get("fMRIPrep")
    maker = f"fMRIPrep {release} ({cite('esteban2019')})" if release else "[name the software here]"
    task = f" of the task “{summary['task']}”" if summary.get("task") else ""
    text = [f"BOLD runs{task} were preprocessed with {maker} and resampled to the space {summary['space']}."]
    steps = [*_volumes_removed(recipe, cite), *_smoothing(study), *_averaging(study)]
    steps += _cleaning(recipe, study.unit, cite)
    return text + _by_xcpd(study, cite) + (steps or ["No further denoising was applied."])


def _by_xcpd(study: SavedStudy, cite: Citations) -> list[str]:
    if (release := study.summary["versions"].get("XCP-D")) is None:
        return []
    return [
        f"They were denoised with XCP-D {release or '[version]'} ({cite('mehta2024')}) [give its regressors, "
        "filter and motion threshold here, from its logs/CITATION.md]. Any volumes that XCP-D had marked as "
        "outliers were left out."
    ]


def _volumes_removed(recipe: dict, cite: Citations) -> list[str]:
    text = []
    if recipe["dummy_scans"] == "auto":
        text.append("Volumes that fMRIPrep marked as non-steady-state were removed.")
    elif dummies := recipe["dummy_scans"]:
        text.append(f"We removed the first {count(dummies, 'volume')} of each run.")
    limits = [f"a framewise displacement above {recipe['fd_thresh']:g} mm"] if recipe["fd_thresh"] else []
    if recipe["std_dvars_thresh"]:
        limits.append(f"a standardised DVARS above {recipe['std_dvars_thresh']:g}")
    if limits:
        short = recipe["min_segment"]
        also = f", as were remaining stretches of fewer than {short} volumes" if short else ""
        text.append(f"Volumes with {' or '.join(limits)} were censored{also} ({cite('power2014')}).")
    return text


def _smoothing(study: SavedStudy) -> list[str]:
    if not (fwhm := study.summary["denoising"]["smoothing_fwhm"]):
        return []
    how = ""
    if surface := study.summary.get("surface"):
        how = ", along the cortical mesh" + " and within each subcortical structure" * (
            surface["format"] == "CIFTI"
        )
    return [f"Images were smoothed with a Gaussian kernel of {fwhm:g} mm FWHM{how}."]


def _averaging(study: SavedStudy) -> list[str]:
    if not any(region.get("averaged_from_mm") for region in study.summary["regions"].values()):
        return []
    size = math.hypot(*study.saved.affine[:3, 0])
    return [f"Voxels were averaged into cubes of {size:.3g} mm, each weighted by its overlap with the cube."]


def _cleaning(recipe: dict, unit: str, cite: Citations) -> list[str]:
    text = []
    cutoffs = [f"{side}-pass {hz:g} Hz" for side in ("high", "low") if (hz := recipe[f"{side}_pass"])]
    if cutoffs:
        text.append(
            f"Series and any confounds were filtered with nilearn’s ({cite('abraham2014')}) fifth-order "
            f"Butterworth filter ({', '.join(cutoffs)})."
        )
    if regressors := recipe["regressors"]:
        if recipe.get("n_compcor"):
            regressors += f" ({cite('behzadi2007')})"
        elif recipe["strategy"] == "36p" and not recipe["confounds"]:
            regressors += f" ({cite('satterthwaite2013')})"
        cosines = (
            ", together with fMRIPrep’s discrete cosine high-pass regressors" if recipe["cosines"] else ""
        )
        text.append(f"From each {unit}’s series we regressed out {regressors}{cosines}.")
    return text


def _connectivity(study: SavedStudy, cite: Citations) -> list[str]:
    regions, settings, pairs = study.summary["regions"], study.settings, list(study.pairs)
    nodes = plural(study.unit)
    named = [
        f"{name} ({count(region['n_kept'], study.saved.unit(name))})" for name, region in regions.items()
    ]
    text = [f"We analysed {listing(named) if len(named) <= 3 * MOST_NAMED else count(len(named), 'region')}."]
    if study.from_series:
        if len(regions) <= MOST_NAMED:
            text += [
                f"The region {name} was {_definition(region['definition'], cite)}."
                for name, region in regions.items()
            ]
        text += _surface(study)
        text.append(
            f"Only {nodes} with valid data in every participant were used. Each participant’s runs were "
            f"standardised and joined{', across sessions' if settings.get('combine_sessions') else ''}. "
            f"The connectivity of each pair of {nodes} (an edge) was "
            + (
                "the Fisher z of their Pearson correlation."
                if study.fits_edges
                else "their Pearson correlation in the search, and its Fisher z in the reported effects."
            )
        )
    else:
        how = "Fisher z-transformed" if study.from_correlations else "used as given"
        text += _neighbours(study)
        text.append(f"The connectivity of each pair of {nodes} (an edge) was computed beforehand, and {how}.")
    edges = count(sum(pair["n_edges"] for pair in study.pairs.values()), "edge")
    where = listing(map(study.place, pairs)) if len(pairs) <= MOST_NAMED else f"in {len(pairs)} region pairs"
    text.append(f"We {'tested' if study.fits_edges else 'searched'} {edges} {where}.")
    if distance := settings.get("min_distance"):
        ends = nodes if study.unit in ("voxel", "vertex") else f"{nodes} whose centres were"
        apart = "apart in a straight line" if study.summary.get("surface") else "apart"
        text.append(f"Edges between {ends} less than {distance:g} {study.scene.unit} {apart} were left out.")
    return text


def _surface(study: SavedStudy) -> list[str]:
    """What makes a sub-area contiguous in surface data, and whose meshes place it."""
    if not (surface := study.summary.get("surface")):
        return []
    text = []
    if study.unit != "voxel":
        text.append(
            "Vertices were neighbours if a side of a triangle joined them. Their positions and areas were "
            f"those of the meshes ({surface['meshes']}; {max(surface['n_vertices']):,} vertices each)."
        )
    if study.unit != "vertex":
        text.append("Subcortical voxels were neighbours if they touched and lay in the same structure.")
    return text


def _neighbours(study: SavedStudy) -> list[str]:
    """What makes a sub-area contiguous in the regions that are not made of voxels, and what they lost."""
    rules = {
        "touching": "parcels were neighbours if they met at a face, an edge or a corner in the label image",
        "given": "neighbours were those of an adjacency matrix [say here how it was made]",
    }
    regions = {name: region for name, region in study.summary["regions"].items() if "neighbours" in region}
    text = []
    for source, rule in rules.items():
        if names := [name for name, region in regions.items() if region["neighbours"] == source]:
            text.append(f"In {listing(names)}, {rule}.")
    if lost := sum(region["n_nodes"] - region["n_kept"] for region in regions.values()):
        text.append(f"We left out {count(lost, f'further {study.unit}')} that some participants lacked.")
    return text


def _definition(text: str, cite: Citations) -> str:
    if text == GREY_MATTER:
        return f"the {text} ({cite('fonov2011')}): voxels with a mean probability above {GREY_SHARE:g}"
    if text == ALL_NODES:
        return f"the {text}"
    if sphere := re.fullmatch(r"sphere:(.+),([^,]+)", text):
        return f"a sphere of radius {sphere[2].strip()} mm at ({sphere[1].replace(',', ', ')})"
    return f"the {text}" if text.startswith("mask ") else f"the label or labels {text}"


def _model(study: SavedStudy) -> list[str]:
    design, text = study.design, []
    if paired := design["paired"]:
        text.append(
            f"The outcome was each participant’s connectivity in session {paired[0]} "
            f"minus that in session {paired[1]}."
        )
    names = [
        factor.name + ("" if factor.level is None else f" ({factor.level} versus {factor.reference})")
        for factor in study.factors
    ]
    tested = (
        "the mean change",
        listing(names),
        f"the interaction of {listing(names)}, with both main effects",
    )
    covariates = [COVARIATES.get(name, name) for name in design["covariates"]]
    if design["exchange_blocks"] and design["exchange_blocks"] not in covariates:
        covariates.append(design["exchange_blocks"])
    adjusted = f", adjusting for {listing(covariates)}" if covariates else ", with no covariates"
    where = "At each edge" if study.fits_edges else "For each pair of sub-areas"
    text.append(f"{where}, an ordinary least-squares model tested {tested[len(names)]}{adjusted}.")
    return [*text, f"A positive effect means that {study.claim(1)}."]


def _search(study: SavedStudy, cite: Citations) -> list[str]:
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
            f"λ = {pair['lambda']:.3g} with {pair['C']}"
            + ("" if pair["roi_a"] == pair["roi_b"] else f" and {pair['D']}")
            + f" clusters {study.place(name)}"
            for name, pair in study.pairs.items()
        ]
        text.append(f"The observed data gave {'; '.join(chosen)}.")
    return text


def _inference(study: SavedStudy, cite: Citations) -> list[str]:
    summary, blocks = study.summary, study.design["exchange_blocks"]
    draws = count(summary["n_permutations"], "permutation" if study.factors else "sign flip")
    draws = (
        f"all {draws} that the design allows"
        if summary["exhaustive"]
        else f"{draws} (seed {summary['seed']})"
    )
    if not study.factors:
        how = "The signs of the participants’ changes were flipped"
    elif study.regressors.shape[1] > 2:
        how = "The tested variable’s residual on the other regressors was permuted"
    else:
        how = "The tested variable was permuted"
    within = f" within each {blocks}" if blocks and study.factors else ""
    text = [
        f"{how}{within} ({cite('winkler2014')}), and the whole search was repeated in each of {draws}.",
        "A finding’s family-wise p-value was (1 + b) / (1 + H), where b of the H repetitions gave a "
        f"largest statistic at least as large as its own ({cite('nichols2002')}).",
    ]
    if len(study.pairs) > 1:
        text.append(
            f"The correction covered all {len(study.pairs)} region pairs, each pair’s statistics being "
            "scaled by the median and 90th percentile of its null distribution before the maximum was taken."
        )
    text.append(f"Findings with p ≤ {study.alpha:g} were significant.")
    if not study.fits_edges:
        return [
            *text,
            "For comparison, we tested the mean over an even sample of each region pair’s edges. Single "
            "edges were not tested.",
        ]
    return [
        *text,
        "For comparison, we tested the mean over "
        "each whole region pair, and single edges with control of the false discovery rate "
        f"({cite('benjamini1995')}) and by their maximum t.",
    ]


def _software(study: SavedStudy, cite: Citations) -> list[str]:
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
