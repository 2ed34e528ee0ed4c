"""A tiny surface study, written by nibabel: two folded sheets and two touching subcortical structures."""

import json

import nibabel as nb
import numpy as np
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ScalarAxis, SeriesAxis
from nilearn.datasets import load_fsaverage

from sccn_bids.simulate.bold import make_confounds

ROWS, COLUMNS = 20, 12
N_VERTICES = ROWS * COLUMNS
ROW, COLUMN = np.divmod(np.arange(N_VERTICES), COLUMNS)
CORTEX = np.flatnonzero(COLUMN > 0)  # the first column is the medial wall
LABELS = np.select([(ROW < 8) & (COLUMN > 0), ROW > 14], [1, 2]).astype(np.int32)
AFFINE = np.array([[2.0, 0, 0, -6], [0, 2, 0, 40], [0, 0, 2, 0], [0, 0, 0, 1]])
STEM = "sub-01/func/sub-01_task-rest"


def sheet(side):
    """Squares of 1 mm, folded once so that the two banks are 1 mm apart. The hemispheres are too."""
    coords = np.column_stack([0.5 + COLUMN, np.minimum(ROW, ROWS - 1 - ROW), ROW >= ROWS // 2])
    first = np.flatnonzero((ROW < ROWS - 1) & (COLUMN < COLUMNS - 1))[:, None]
    faces = np.vstack([first + np.array([0, 1, COLUMNS]), first + np.array([1, COLUMNS + 1, COLUMNS])])
    return (coords * (2 * side - 1, 1, 1)).astype(np.float32), faces.astype(np.int32)


def fsaverage5(side):
    """The midthickness, as nilearn reads it."""
    white, pial = (load_fsaverage()[kind].parts[("left", "right")[side]] for kind in ("white_matter", "pial"))
    return np.float32(white.coordinates + pial.coordinates) / 2, np.int32(white.faces)


def finer(coords, faces):
    """A new vertex on each edge, numbered after the old ones, as from fsaverage5 to fsaverage6."""
    ends = np.sort([faces, np.roll(faces, -1, axis=1)], axis=0).astype(np.int64)
    edges, which = np.unique(ends[0] * len(coords) + ends[1], return_inverse=True)
    (a, b, c), (ab, bc, ca) = faces.T, len(coords) + which.reshape(faces.shape).T
    middles = coords[np.array(np.divmod(edges, len(coords)))].mean(axis=0)
    return np.vstack([coords, middles]), np.int32(
        np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    )


def save_gifti(path, side, arrays, intents, names=None):
    meta = nb.gifti.GiftiMetaData(AnatomicalStructurePrimary=("CortexLeft", "CortexRight")[side])
    image = nb.GiftiImage(meta=meta, darrays=list(map(nb.gifti.GiftiDataArray, arrays, intents)))
    for key, name in (names or {}).items():
        image.labeltable.labels.append(label := nb.gifti.GiftiLabel(key))
        label.label = name
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def save_meshes(folder):
    return tuple(
        save_gifti(folder / f"{name}.surf.gii", side, sheet(side), ["pointset", "triangle"])
        for side, name in enumerate(["one", "other"])
    )


def brain_models(n_vertices=N_VERTICES, subcortex=True):
    axis = BrainModelAxis.from_surface(CORTEX, n_vertices, "CortexLeft")
    axis += BrainModelAxis.from_surface(CORTEX, n_vertices, "CortexRight")
    for name, rows in (("ThalamusLeft", slice(3)), ("ThalamusRight", slice(3, 6))) if subcortex else ():
        mask = np.zeros((6, 3, 3), bool)
        mask[rows] = True
        axis += BrainModelAxis.from_mask(mask, name, AFFINE)
    return axis


def save_cifti(path, values, axis, names=None, step=2.0):
    if values.ndim == 2:
        maps = SeriesAxis(0, step, values.shape[1])
    elif names:
        maps = LabelAxis(["atlas"], {key: (name, (1, 0, 0, 1)) for key, name in names.items()})
    else:
        maps = ScalarAxis(["mask"])
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.Cifti2Image(np.atleast_2d(values.T).astype(np.float32), (maps, axis)).to_filename(path)
    return path


def save_atlas(folder, n_vertices=N_VERTICES):
    """Of the cortex alone: `a` on the left, and `b` on the right."""
    values = np.concatenate([LABELS[CORTEX] == 1, 2 * (LABELS[CORTEX] == 2)])
    axis = brain_models(n_vertices, subcortex=False)
    return save_cifti(folder / "atlas.dlabel.nii", values, axis, {0: "???", 1: "a", 2: "b"})


def make_surface_run(root, kind, data=None, stem=STEM, step=2.0):
    """Write a run with its sidecar and confounds. Returns its images, and its (nodes, volumes) values."""
    rng, axis = np.random.default_rng(0), brain_models()
    if data is None:
        data = rng.normal(1000, 10, (len(axis) if kind == "cifti" else 2 * N_VERTICES, 70)).astype(np.float32)
    if kind == "cifti":
        images = [save_cifti(root / f"{stem}_space-fsLR_den-91k_bold.dtseries.nii", data, axis, step=step)]
    else:
        images = [
            save_gifti(
                root / f"{stem}_hemi-{'LR'[side]}_space-fsaverage5_bold.func.gii",
                side,
                half.T.copy(),
                ["time series"] * half.shape[1],
            )
            for side, half in enumerate(np.split(data, 2))
        ]
    for image in images:
        image.with_name(image.name.partition(".")[0] + ".json").write_text(json.dumps({"RepetitionTime": 2}))
    table = make_confounds(data.shape[1], 0.5, rng)[0]
    table.to_csv(root / f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    return images, data


def real_files(shared_data):
    """The atlas on the 91k axis, and the fsLR meshes."""
    folder = shared_data / "surface"
    meshes = tuple(folder / f"S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii" for side in "LR")
    return next(folder.glob("Schaefer2018*.dlabel.nii")), meshes
