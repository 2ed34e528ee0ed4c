"""What earlier releases stored differently. The rest of the code sees every series in today's form."""

from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np

from sccn_bids.extraction.series.sampling import volume_checksum
from sccn_bids.settings import Regions, Selection

STANDARD_MESH_VERTICES = (2_562, 10_242, 32_492, 40_962, 163_842)


def upgrade_sidecar(sidecar: dict[str, Any]) -> dict[str, Any]:
    """A series' sidecar of any release, with the keys that it would have today."""
    sidecar = {"InputKind": "fMRIPrep", "InputVersions": None} | sidecar  # there was only that reader
    if sidecar["FormatVersion"] == 1:
        sidecar |= {"Checksum": None, "FirstVolumeChecksum": None, "Options": None, "ExtractionVersion": 1}
    if sidecar["Options"]:
        sidecar["Options"] = _default_options() | sidecar["Options"]
    versions = dict(sidecar["InputVersions"] or {})
    if versions.get("XCP-D") == "" and "GeneratedBy" in versions:
        # Release 0.2.0 credited XCP-D for any images with its names, though another program had made them.
        del versions["XCP-D"]
        versions["DenoisedBy"] = versions.pop("GeneratedBy")
        sidecar["InputVersions"] = versions
    return sidecar


@cache
def _default_options() -> dict[str, Any]:
    """An option that is newer than a sidecar had its default. JSON has lists for tuples."""
    defaults = asdict(Regions()) | asdict(Selection())
    return {key: list(value) if isinstance(value, tuple) else value for key, value in defaults.items()}


def version_in_fingerprint(extraction_version: int) -> int | str:
    """Release 0.1.0 hashed its version number in this place, and its series are still current."""
    return "0.1.0" if extraction_version == 1 else extraction_version


def was_misread(first_volume_checksum: str | None) -> bool:
    """Whether the first volume was a GIFTI file's node index, which release 0.2.0 took for a volume."""
    return first_volume_checksum in _node_index_checksums()


@cache
def _node_index_checksums() -> set[str | None]:
    return {volume_checksum(np.tile(np.arange(n_vertices), 2)) for n_vertices in STANDARD_MESH_VERTICES}
