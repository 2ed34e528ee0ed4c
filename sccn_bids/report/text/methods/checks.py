"""What the methods say of anatomical names, of the networks, and of the checks against site and motion."""

from sccn_bids._utils.messages import plural
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.references import Citations
from sccn_bids.stats.networks import MOST_NODES


def anatomy_and_networks(study: SavedStudy, cite: Citations) -> list[str]:
    """Where the names come from, and how the networks were tested."""
    text = []
    if study.has_anatomy:
        text.append(
            f"Sub-areas were named by their overlap with the Harvard-Oxford atlas ({cite('desikan2006')}) "
            f"and the cerebellum of the AAL atlas ({cite('tzourio2002')})."
        )
    if study.summary.get("networks_from") == "standard":
        text.append(
            f"Each cortical {study.unit} was assigned to one of seven networks ({cite('yeo2011')}) by its "
            "position on the mean cortical surface of the Human Connectome Project, WU-Minn Consortium "
            f"({cite('vanessen2013')}); subcortex and cerebellum counted as two more."
        )
    elif study.summary.get("networks_from"):
        text.append("Networks were those that the labels of the regions’ atlas name.")
    if study.network_rows:
        text.append(
            "We tested each participant’s mean connectivity within each network and between every two, over "
            f"up to {MOST_NODES} evenly spread {plural(study.unit)} of each, with a two-sided "
            "heteroscedasticity-robust statistic and the permutations of the search. A step-down correction "
            f"held the family-wise error rate of these tests at {study.alpha:g}."
        )
    return text


def site_and_motion(study: SavedStudy, cite: Citations) -> list[str]:
    """The checks that the data allowed."""
    text = []
    if study.site:
        text.append(
            "Each effect was estimated in each site, and with each site left out in turn, and the sites were "
            f"compared with a test for unequal variances ({cite('welch1951')}), with and without "
            "moderating those, of which the larger p counted."
        )
    if study.checks_motion:
        text.append(
            f"Each effect was estimated in the half of the participants {study.stiller_half}, and with mean "
            "framewise displacement as a covariate."
        )
    if not (text and study.checked):
        return []
    scores = "held-out scores" if study.has_held_out else "scores, which the search inflates"
    return [
        f"Significant effects were checked in the participants’ {scores}.",
        *text,
        "An effect counted as not explained if it kept at least half of its size in each of these samples.",
    ]
