"""Where the real data are. They are not distributed with the project."""

import os
from pathlib import Path

DATA = Path(os.environ.get("SCCN_DATA", Path(__file__).parents[2] / "shared" / "data"))
SURFACE_ATLAS = DATA / "surface" / "Schaefer2018_400Parcels_7Networks_order_Tian_Subcortex_S2.dlabel.nii"
MESHES = [DATA / "surface" / f"S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii" for side in "LR"]
