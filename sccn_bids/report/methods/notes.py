"""What each method does, and how it differs from the published one. Keep in step with docs/methods.md."""

from dataclasses import astuple, dataclass

from sccn_bids._utils.messages import plural


@dataclass(frozen=True)
class MethodNotes:
    """Sentences for the methods text. A {key} in them is replaced by that citation."""

    proposal: str
    test: str
    departures: str

    def about(self, unit: str) -> "MethodNotes":
        """The same sentences for nodes that are not voxels, such as "parcel"."""
        texts = (text.replace("voxels", plural(unit)).replace("voxel", unit) for text in astuple(self))
        return MethodNotes(*texts)


_REFINED = (
    "were refined by keeping, on each side, the connected voxels whose mean t to the other side rose above "
    "a baseline by at least half as much as the block’s. Where a block was strong, the search was repeated "
    "with its mean removed. Each resulting pair of sub-areas was scored, in either direction, by the z of "
    "the effect on the participants’ mean over its edges (scaled to equal variance, and from at most 96 "
    "evenly spread voxels a side). The standard error was heteroscedasticity-robust (HC2; {mackinnon1985}) "
    "and was moderated with that of a single edge. Where the sub-areas showed the effect on their own, the "
    "same z adjusted for the whole region pair’s mean was used if it was larger. The strongest single "
    "edges were scored too, and the two kinds of score were matched in the median and 90th percentile of "
    "their permutation maxima. A finding’s score was lowered by the share that stronger findings explained."
)
_CORRECTIONS = (
    "the screening keeps small p-values, not large ones; clusters are always contiguous; the objective sums "
    "squares of block densities, not logarithms; in the likelihood for λ only dense blocks have a rate of "
    "their own; the tested variable’s residual is permuted, not its labels; and p-values count ties and the "
    "observed data"
)
NOTES = {
    "sccn": MethodNotes(
        proposal="Each region was partitioned into contiguous clusters of voxels with similar patterns of W, "
        "by merging neighbours to lower the normalised cut ({shi2000}).",
        test="The strongest blocks of edges between clusters (of the chosen partition, and of up to two "
        f"finer ones on the grid, if any) {_REFINED}",
        departures="The published method uses the ratio cut, keeps the clusters’ borders, and scores blocks "
        "by description length, which treats edges as independent. The normalised cut, the refinement and "
        "the moderated test of participants’ means replace these steps, because edges in BOLD data are "
        f"strongly correlated. In addition, {_CORRECTIONS}.",
    ),
    "published": MethodNotes(
        proposal="Each region was partitioned into contiguous clusters of voxels with similar patterns of W, "
        "by spectral clustering with the ratio cut.",
        test="Each block of edges between two clusters was scored by the bits of description length that it "
        "saves.",
        departures="The method follows the published algorithms, except that the description length is "
        f"counted as bits saved; {_CORRECTIONS}.",
    ),
    "scan": MethodNotes(
        proposal="Each region was covered, without regard to the tested variable, with overlapping connected "
        "seeds of several sizes, and every pair of seeds formed a block.",
        test=f"The strongest blocks {_REFINED}",
        departures="This search is an extension that is not in the published method: fixed seeds replace "
        "its partition, borders are refined, and a test of participants’ means replaces its description "
        "length. The tested variable’s residual is permuted, not its labels, and p-values count the "
        "observed data.",
    ),
    "brainwide": MethodNotes(
        proposal="Each region was covered, without regard to the tested variable, with overlapping connected "
        "seeds of up to four sizes. Every pair of seeds was screened by the effect on its mean correlation, "
        "which follows from the two seeds’ mean series, so no single edge was fitted. For this screening, "
        "the region’s mean series was removed from all but the largest seeds, and its strongest principal "
        "components also from the small ones.",
        test="Throughout the search and its scores, participants were weighted to equal residual variance, "
        "without regard to the tested variable. The strongest pairs of seeds were refined by keeping, on "
        "each side, the connected voxels nearby whose effect towards the other side was at least half of the "
        "block’s. Wide sub-areas moved by small clumps of voxels, and got their exact borders only after "
        "scoring. Each resulting pair of sub-areas was scored, in either direction, by the z of the effect "
        "on the participants’ mean correlation between them. The standard error was "
        "heteroscedasticity-robust (HC2; {mackinnon1985}) and was moderated with that of a single edge. "
        "Where the sub-areas showed the effect on their own, the same z without each region’s mean series "
        "was used if it was larger. The scores of pairs that began with two small seeds were matched to "
        "those of all others, in the median and 90th percentile of their permutation maxima. A finding’s "
        "score was lowered by the share that stronger findings explained.",
        departures="This search is an extension that is not in the published method: fixed seeds replace "
        "its partition, borders are refined from the series, and a test of participants’ mean correlations "
        "replaces its description length. The tested variable’s residual is permuted, not its labels, and "
        "p-values count the observed data.",
    ),
}
