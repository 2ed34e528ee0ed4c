"""What a folder holds that no reader knows, and the way on from there."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

MOST_FILES = 20_000
# The first pattern that fits a file's path counts.
READABLE = {
    r"\.dtseries\.nii$": "CIFTI series",
    r"\.func\.gii$": "GIFTI",
    r"(?<!scalar)(?<!label)(?<!conn)(?<!series)\.nii(\.gz)?$": "NIfTI",
}
UNREADABLE = {
    r"\.(pconn|dconn)\.nii$|_relmat\.tsv$": "connectivity matrices",
    r"\.ptseries\.nii$|_timeseries\.(tsv|1D)$": "series of parcels",
    r"\.(dcm|ima)$": "DICOM",
    r"\.img$": "Analyze",
    r"\.brik(\.gz)?$": "AFNI",
    r"\.(mgz|mgh|mnc)$": "MGH or MINC",
}
PROGRAMS = {
    r"MNINonLinear/": "the HCP pipelines' output",
    r"_reg-\w+_desc-preproc_bold\.": "C-PAC's output",
    r"(^|/)conn_[^/]*\.mat$": "a CONN project",
    r"^sub-[^/]+/(ses-[^/]+/)?func/(?!.*_(space|desc)-).*_bold\.nii": "a raw BIDS dataset",
}
PIPELINE_FOLDER = (
    "the folder that holds sub-*/func/*_desc-preproc_bold.nii.gz, *_desc-denoised_bold.nii.gz, "
    "*_bold.dtseries.nii or *_bold.func.gii"
)


def describe_folder(folder: Path) -> str:
    """A few sentences, from the names of the folder's first files."""
    names = list(islice(_names(folder), MOST_FILES))
    kinds = {
        kind: found
        for pattern, kind in (READABLE | UNREADABLE).items()
        if (found := list(filter(re.compile(pattern, re.IGNORECASE).search, names)))
    }
    if not kinds:
        return f"It holds no images. Give {PIPELINE_FOLDER}, or list other images in an --images-table."
    program = next(
        (name for pattern, name in PROGRAMS.items() if any(map(re.compile(pattern).search, names))), None
    )
    lines = "".join(f"\n  {kind}: {len(own):,}, such as {own[0]}" for kind, own in kinds.items())
    among = f"Among its first {MOST_FILES:,} files are" if len(names) == MOST_FILES else "Its files are"
    convert = "" if kinds.keys() & READABLE.values() else ", once they are saved as NIfTI, CIFTI or GIFTI"
    matrices = " `sccn matrices` analyses ready matrices." if "connectivity matrices" in kinds else ""
    return (
        f"{f'It looks like {program}. ' if program else ''}{among}:{lines}\n"
        f"List preprocessed runs in an --images-table{convert}. Or give {PIPELINE_FOLDER}, or run fMRIPrep "
        f"first.{matrices}"
    )


def _names(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        start = Path(parent).relative_to(folder)
        yield from ((start / name).as_posix() for name in sorted(files) if not name.startswith("."))
