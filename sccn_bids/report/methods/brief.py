"""The methods in one paragraph of about 150 words, for a paper's main text."""

from sccn_bids._utils.messages import plural
from sccn_bids.report.methods.analysis import error_rate
from sccn_bids.report.methods.data import origin
from sccn_bids.report.methods.references import Citations
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import listing


def brief(study: SavedStudy, cite: Citations) -> str:
    """The data, the question, the test and the effect sizes."""
    text = [*_data(study, cite), _question(study, cite), *_test(study, cite), *error_rate(study)]
    if study.has_relative:
        text.append("Relative findings stood out against their two ends’ overall connectivity.")
    if study.has_held_out:
        text.append(
            "Because selection inflates effects, we estimated effect sizes in held-out participants by "
            "repeated cross-validation of the search, which also gave the borders’ stability."
        )
    else:
        text.append("Effects in the reported sub-areas are inflated by their selection.")
    departures = "" if study.has_earlier_search else ", including departures from the published method"
    return " ".join([*text, f"The supplement gives details{departures}."])


def _data(study: SavedStudy, cite: Citations) -> list[str]:
    people, nodes = study.people, plural(study.unit)
    if not study.from_series:
        values = (
            "precomputed connectivity" if study.values == "as-is" else "Fisher z-transformed correlations"
        )
        return [f"We analysed {values} between {nodes} in {people}."]
    made, versions = origin(study, cite), study.summary["versions"]
    if "XCP-D" in versions:
        made += f" and denoised with XCP-D {versions['XCP-D'] or '[version]'} ({cite('mehta2024')})"
    measure = "Fisher z-transformed correlation" if study.fits_all_edges else "correlation"
    cleaned = ", after confound regression" if study.summary["denoising"]["regressors"] else ""
    return [
        f"We analysed fMRI data from {people}, {made}.",
        f"Connectivity was the {measure} between two {nodes}’ time series{cleaned}.",
    ]


def _question(study: SavedStudy, cite: Citations) -> str:
    summary, covariates = study.summary, study.covariates_in_words
    adjusted = f", adjusting for {listing(covariates)}" if covariates else ""
    if len(study.terms) > 1:
        adjusted = f", adjusting each variable for {listing(['the others', *covariates])}"
    return (
        f"Using the “{summary['method']}” method of sccn-bids {summary['versions']['sccn-bids']}, which "
        f"builds on SCCN ({cite('lu2024')}), we searched for pairs of contiguous "
        f"sub-areas in which {study.claim(0, relative=False)}{adjusted}."
    )


def _test(study: SavedStudy, cite: Citations) -> list[str]:
    blocks = study.design["exchange_blocks"]
    limits = [blocks] * bool(blocks and not study.flips_signs) + ["family"] * bool(study.family_sizes)
    within = f", restricted by {listing(limits)}" if limits else ""
    source = cite("winkler2015" if study.family_sizes else "winkler2014")
    draws = f"all {study.draws}" if study.summary["exhaustive"] else f"each of {study.draws}"
    across = " across all region pairs" if len(study.pairs) > 1 else ""
    if study.several:
        across = study.covered(" across ")
    return [
        f"The search covered connections {study.searched}, and was repeated in full for {draws}{within} "
        f"({source}).",
        "Findings were tested against the distribution of the largest statistic, controlling the "
        f"family-wise error rate at {study.alpha:g}{across} ({cite('nichols2002')}).",
    ]
