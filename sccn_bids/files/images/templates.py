"""The templates that nilearn installs, so that nothing is downloaded."""

import importlib.util
from pathlib import Path

from sccn_bids.files.images.axis import HEMISPHERES


def nilearn_file(name: str) -> Path:
    """A path inside nilearn's package. Importing it to ask would take longer than most of what needs one."""
    spec = importlib.util.find_spec("nilearn")
    assert spec and spec.origin
    return Path(spec.origin).parent / name


def fsaverage5_file(kind: str, side: int) -> Path:
    """One hemisphere's "white", "pial" or "sphere" mesh."""
    return nilearn_file(f"datasets/data/fsaverage5/{kind}_{HEMISPHERES[side]}.gii.gz")
