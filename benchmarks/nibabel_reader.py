"""`sccn-bids`, but with nibabel reading its CIFTI files, for `benchmarks.participant --only readers`."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nb
import numpy as np

from sccn_bids.files.images import cifti
from sccn_bids.files.images.axis import CORTEX, Axis


class NibabelCifti:
    """What `open_cifti` returns, for a dtseries or dlabel file with a subcortex. The values are mapped."""

    def __init__(self, path: Path) -> None:
        self.image = nb.load(path)
        maps, models = self.image.header.get_axis(0), self.image.header.get_axis(1)
        is_series = isinstance(maps, nb.cifti2.SeriesAxis)
        self.kind = "SERIES" if is_series else "LABELS"
        self.n_maps = len(maps)
        self.seconds = maps.step if is_series else 0.0
        self.names = {} if is_series else {label: name for label, (name, _) in maps.label[0].items()}
        is_first = np.append(True, models.name[1:] != models.name[:-1])
        self.axis = Axis(
            format="CIFTI",
            structures=tuple(models.name[is_first].tolist()),
            owners=np.cumsum(is_first) - 1,
            vertices=models.vertex,
            voxels=np.maximum(models.voxel, 0),
            n_vertices=tuple(models.nvertices[structure] for structure in CORTEX),
            grid_shape=models.volume_shape,
            affine=models.affine,
        )

    def bands(self) -> Iterator[np.ndarray]:
        values = np.asarray(self.image.dataobj).T
        yield from np.array_split(values, 1 + values.nbytes // cifti.BAND_BYTES)


if __name__ == "__main__":
    cifti.open_cifti = NibabelCifti  # before the modules that use it are imported
    from sccn_bids.cli.app import main

    raise SystemExit(main())
