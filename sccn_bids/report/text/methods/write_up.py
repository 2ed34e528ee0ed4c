"""Methods text for a paper and for its supplement, made from the settings that an analysis really used."""

import re
from dataclasses import dataclass

from sccn_bids._utils.messages import plural
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods import checks, data, inference, patterns, regions, search
from sccn_bids.report.text.methods.references import Citations
from sccn_bids.report.text.power import power_method
from sccn_bids.report.words import listing

MARKUP = re.compile(r"[\\`*<>\[\]&$|#~^@]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class CitedText:
    """Paragraphs, each with its heading or with none, and the works that they cite."""

    title: str
    paragraphs: list[tuple[str, str]]
    citations: Citations

    @property
    def markdown(self) -> str:
        """The text and its references."""
        body = [
            f"**{heading}.** {escaped(text)}" if heading else escaped(text)
            for heading, text in self.paragraphs
        ]
        references = map(escaped, self.citations.references)
        return "\n\n".join([f"# {self.title}", *body, "## References", *references]) + "\n"


@dataclass(frozen=True)
class Methods:
    """A paragraph for the main text, and all details for a supplement."""

    brief: CitedText
    supplement: CitedText

    @property
    def markdown(self) -> str:
        return f"{self.brief.markdown}\n{self.supplement.markdown}"

    @property
    def bibtex(self) -> str:
        return Citations(self.brief.citations.keys | self.supplement.citations.keys).bibtex


def write_up(study: SavedStudy) -> Methods:
    """Describe a study's data, model, search and test."""
    return Methods(_brief(study), _supplement(study))


def _supplement(study: SavedStudy) -> CitedText:
    cite = Citations()
    sentences = {
        "Participants": data.participants(study),
        "Preprocessing": data.preprocessing(study, cite) if study.from_series else [],
        "Connectivity": regions.connectivity(study, cite),
        "Model": inference.model(study),
        "Search": search.search(study, cite),
        "Inference": inference.inference(study, cite),
        "Effect sizes": inference.effect_sizes(study),
        "Power": power_method(study),
        "Pattern test and profile map": patterns.pattern_tests(study, cite),
        "Signature": patterns.signature(study, cite),
        "Anatomy and networks": checks.anatomy_and_networks(study, cite),
        "Site and head motion": checks.site_and_motion(study, cite),
        "Differences from the published method": search.departures(study),
        "Software": _software(study, cite),
    }
    paragraphs = [(heading, " ".join(text)) for heading, text in sentences.items() if text]
    return CitedText("Supplementary methods", paragraphs, cite)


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


def _brief(study: SavedStudy) -> CitedText:
    """The data, the question, the tests and the effect sizes, in about 180 words for a paper's main text."""
    cite = Citations()
    text = [*_data(study, cite), _question(study, cite), *_test(study, cite), *inference.error_rate(study)]
    if study.has_relative:
        text.append("Relative findings stood out against their two ends’ overall connectivity.")
    if study.has_held_out:
        text.append(
            "Because selection inflates effects, we estimated effect sizes in held-out participants by "
            "repeated cross-validation of the search, which also gave the borders’ stability."
        )
    else:
        text.append("Effects in the reported sub-areas are inflated by their selection.")
    text += patterns.in_brief(study)
    departures = "" if study.has_earlier_search else ", including departures from the published method"
    text.append(f"The supplement gives details{departures}.")
    return CitedText("Methods", [("", " ".join(text))], cite)


def _data(study: SavedStudy, cite: Citations) -> list[str]:
    nodes = plural(study.unit)
    if not study.from_series:
        values = (
            "precomputed connectivity" if study.values == "as-is" else "Fisher z-transformed correlations"
        )
        return [f"We analysed {values} between {nodes} in {study.people}."]
    made = data.origin(study, cite)
    if "XCP-D" in study.summary["versions"]:
        made += f" and denoised with {data.with_release(study, 'XCP-D')} ({cite('mehta2024')})"
    measure = "Fisher z-transformed correlation" if study.fits_all_edges else "correlation"
    cleaned = ", after confound regression" if study.summary["denoising"]["regressors"] else ""
    return [
        f"We analysed fMRI data from {study.people}, {made}.",
        f"Connectivity was the {measure} between two {nodes}’ time series{cleaned}.",
    ]


def _question(study: SavedStudy, cite: Citations) -> str:
    summary = study.summary
    return (
        f"Using the “{summary['method']}” method of sccn-bids {summary['versions']['sccn-bids']}, which "
        f"builds on SCCN ({cite('lu2024')}), we searched for pairs of contiguous "
        f"sub-areas in which {study.claim(0, relative=False)}{study.adjustment}."
    )


def _test(study: SavedStudy, cite: Citations) -> list[str]:
    limits = [study.permuted_within] if study.permuted_within else []
    if study.family_sizes:
        limits.append("family")
    within = f", restricted by {listing(limits)}" if limits else ""
    source = cite("winkler2015" if study.family_sizes else "winkler2014")
    repetitions = f"{'all' if study.summary['exhaustive'] else 'each of'} {study.permutations_in_words}"
    across = " across all region pairs" if len(study.pairs) > 1 else ""
    if study.several:
        across = study.covered(" across ")
    return [
        f"The search covered connections {study.searched}, and was repeated in full for "
        f"{repetitions}{within} ({source}).",
        "Findings were tested against the distribution of the largest statistic, controlling the "
        f"family-wise error rate at {study.alpha:g}{across} ({cite('nichols2002')}).",
    ]


def escaped(text: str) -> str:
    """A paragraph for methods.md, in which no name can be read as Markdown, HTML or TeX."""
    return MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
