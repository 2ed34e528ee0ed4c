"""Series enter an analysis only if each is of a scan of its own, in the analysis's template."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import unquote

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UserError
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.series.checksums import first_volume_checksum
from sccn_bids.extraction.series.stored import StoredSeries
from sccn_bids.files.bids.names import check_names

MOST_LINES = 10


def check_provenance(series: Sequence[StoredSeries], sources: Mapping[str, Run]) -> None:
    """Refuse copies, and what the images' names speak against. `sources` has the images that are at hand."""
    names = {}
    for one in series:
        stem, uri = one.files.stem, one.sources[0].removeprefix("bids:preprocessed:")
        names[stem] = sources[stem].bold.name if stem in sources else PurePosixPath(unquote(uri)).name
    check_names(names)
    if copies := _copies(series, sources):
        lines = "".join(f"\n  {shortlist(stems)}" for stems in copies[:MOST_LINES])
        more = f"\n  and {len(copies) - MOST_LINES:,} more" if len(copies) > MOST_LINES else ""
        raise DataError(
            f"The runs in each line hold the same data, and a scan must count once:{lines}{more}\n"
            + _way_out(copies)
        )


def _copies(series: Sequence[StoredSeries], sources: Mapping[str, Run]) -> list[tuple[str, ...]]:
    """The groups of runs that share a series or an image."""
    holders: dict[str | None, set[str]] = defaultdict(set)
    for one in series:
        if one.n_voxels:
            holders[one.verified_checksum()].add(one.files.stem)
    for stem, one in {one.files.stem: one for one in series}.items():
        holders[one.first_volume_checksum].add(stem)
        if one.checksum is None and stem in sources:  # format 1 did not record it
            with suppress(UserError):
                holders[first_volume_checksum(sources[stem].bold)].add(stem)
    return sorted(
        {tuple(sorted(stems)) for checksum, stems in holders.items() if checksum and len(stems) > 1}
    )


def _way_out(copies: Sequence[tuple[str, ...]]) -> str:
    """The flag keeps the first person of each group, unless the copy is among their own runs."""
    leaving = {stem.split("_")[0] for stems in copies for stem in stems[1:]}
    return (
        "Delete each copy from the dataset or its --images-table, and run the participant level again if you "
        f"put the right image in its place. Or leave people out: --where 'participant_id!="
        f"{','.join(sorted(leaving))}'."
    )
