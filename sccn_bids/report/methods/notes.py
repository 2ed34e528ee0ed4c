"""What each method does, and how it differs from the published one. Keep in step with docs/methods.md."""

from dataclasses import astuple, dataclass

from sccn_bids._utils.messages import plural
from sccn_bids.stats.job import SCREENING_P


@dataclass(frozen=True)
class MethodNotes:
    """Sentences for the methods text. A {key} in them is replaced by that citation."""

    search: str
    partition: str
    test: str
    departures: str

    def about(self, unit: str) -> "MethodNotes":
        """The same sentences for nodes that are not voxels, such as "parcel"."""
        texts = (text.replace("voxels", plural(unit)).replace("voxel", unit) for text in astuple(self))
        return MethodNotes(*texts)


_PARTITION = (
    "Each region was partitioned into contiguous clusters of voxels with similar patterns of W = −ln p, "
    f"which was set to 0 where p > {SCREENING_P:g}, "
)
_CORRECTIONS = (
    "the screening keeps small p-values, not large ones; clusters are always contiguous; the objective sums "
    "squares of block densities, not logarithms; in the likelihood for λ only dense blocks have a rate of "
    "their own; the tested variable’s residual is permuted, not its labels; and p-values count ties and the "
    "observed data"
)
NOTES = {
    "sccn": MethodNotes(
        search="Each region was covered, without regard to the tested variable, with round, overlapping "
        "seeds of 1, 3, 9, 27 and more voxels. Pairs of seeds, of equal and of unequal sizes, were "
        "candidates. So were the best blocks of a partition that was made anew in every repetition.",
        partition=_PARTITION + "by lowering the normalised cut ({shi2000}). A large region was first cut "
        "into a few hundred patches of touching voxels or fewer, and those were clustered.",
        test="Participants were weighted to be equally noisy, and each candidate got two scores. The plain "
        "score was a moderated t ({smyth2004}) of the effect on the participants’ mean over its edges. "
        "The centred score "
        "was the same for that mean less each end’s mean connectivity within the region pair; it counted "
        "only where the plain score had t ≥ 1.96 in the same direction. Each size and score kept its "
        "maximum in every repetition, these were put on one scale, and the largest was the statistic. "
        "Findings were taken one at a time: the best candidate’s borders were drawn at half of its height, "
        "its effect was taken out of the data, and what was left was tested against the same null "
        "distribution. A finding that only a centred score made significant is called relative, and any "
        "other absolute. The reported effects are those of the plain mean.",
        departures="The published method partitions by the ratio cut, keeps the clusters’ borders, and "
        "scores blocks by description length, which treats edges as independent. The normalised cut, the "
        "borders at half height and the tests of participants’ means replace these steps, because edges in "
        "BOLD data are strongly correlated. The seeds, the centred score and the weights are additions. "
        f"Moreover, {_CORRECTIONS}.",
    ),
    "published": MethodNotes(
        search="The candidates were the blocks of a partition that was made anew in every repetition.",
        partition=_PARTITION + "by spectral clustering with the ratio cut.",
        test="Each block of edges between two clusters was scored by the bits of description length that it "
        "saves.",
        departures="The method follows the published algorithms, except that the description length is "
        f"counted as bits saved; {_CORRECTIONS}.",
    ),
}
