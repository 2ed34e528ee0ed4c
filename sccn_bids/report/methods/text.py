"""Methods text for a paper and for its supplement, made from the settings that an analysis really used."""

import re
from dataclasses import dataclass

from sccn_bids.report.methods import analysis, data, regions
from sccn_bids.report.methods.brief import brief
from sccn_bids.report.methods.model import model
from sccn_bids.report.methods.references import Citations
from sccn_bids.report.study import SavedStudy

MARKUP = re.compile(r"[\\`*<>\[\]&$|#~^@]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Text:
    """Paragraphs, each with its heading or with none, and the works that they cite."""

    title: str
    paragraphs: list[tuple[str, str]]
    citations: Citations

    @property
    def markdown(self) -> str:
        """The text and its references."""
        body = [f"**{heading}.** " * bool(heading) + escaped(text) for heading, text in self.paragraphs]
        references = map(escaped, self.citations.references)
        return "\n\n".join([f"# {self.title}", *body, "## References", *references]) + "\n"


@dataclass(frozen=True)
class Methods:
    """A paragraph for the main text, and all details for a supplement."""

    brief: Text
    supplement: Text

    @property
    def markdown(self) -> str:
        return f"{self.brief.markdown}\n{self.supplement.markdown}"

    @property
    def bibtex(self) -> str:
        return Citations(self.brief.citations.keys | self.supplement.citations.keys).bibtex


def write_up(study: SavedStudy) -> Methods:
    """Describe a study's data, model, search and test."""
    cite = Citations()
    return Methods(Text("Methods", [("", brief(study, cite))], cite), _supplement(study))


def _supplement(study: SavedStudy) -> Text:
    cite = Citations()
    sentences = {
        "Participants": data.participants(study),
        "Preprocessing": data.preprocessing(study, cite) if study.from_series else [],
        "Connectivity": regions.connectivity(study, cite),
        "Model": model(study),
        "Search": analysis.search(study, cite),
        "Inference": analysis.inference(study, cite),
        "Effect sizes": analysis.effect_sizes(study),
        "Differences from the published method": analysis.departures(study),
        "Software": analysis.software(study, cite),
    }
    paragraphs = [(heading, " ".join(text)) for heading, text in sentences.items() if text]
    return Text("Supplementary methods", paragraphs, cite)


def escaped(text: str) -> str:
    """A paragraph for methods.md, in which no name can be read as Markdown, HTML or TeX."""
    return MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
