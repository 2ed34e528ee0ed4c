"""A small label image, and what is true of it, worked out the slow way."""

import nibabel as nb
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

AFFINE = np.array([[-2.0, 0, 0, 20], [0, 3, 0, -30], [0, 0, 2.5, -7], [0, 0, 0, 1]])
VOXEL_MM3 = 15
SHAPE = (12, 11, 6)


def label_image(n_parcels=24, seed=0):
    """Uneven parcels around random seeds, with a margin of background. Labels have gaps."""
    rng = np.random.default_rng(seed)
    inner = np.argwhere(np.ones(np.array(SHAPE) - 2)) + 1
    seeds = inner[rng.choice(len(inner), n_parcels, replace=False)]
    labels = rng.choice(np.arange(1, 400), n_parcels, replace=False)
    image = np.zeros(SHAPE, np.int16)
    image[tuple(inner.T)] = labels[cdist(inner, seeds).argmin(axis=1)]
    return image


def save(path, image):
    nb.save(nb.Nifti1Image(image, AFFINE), path)


def labels_of(image):
    return np.array(sorted(set(image.ravel().tolist()) - {0}))


def centre(inside):
    return nb.affines.apply_affine(AFFINE, np.argwhere(inside)).mean(axis=0)


def centres(image):
    return np.array([centre(image == label) for label in labels_of(image)])


def touching(image):
    """Every voxel of every parcel against every voxel of every other."""
    parcels = [np.argwhere(image == label) for label in labels_of(image)]
    return np.array([[cdist(a, b, "chebyshev").min() == 1 for b in parcels] for a in parcels])


def symmetric_noise(n_people, n_nodes, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1, (n_people, n_nodes, n_nodes))
    return noise + noise.transpose(0, 2, 1)


def write_people(path, n_people):
    """`x` is 1 for every second person."""
    path.write_text("participant_id\tx\n" + "".join(f"sub-{k:02}\t{k % 2}\n" for k in range(n_people)))


def write_row_atlas(stem, labels, names=(), x=0):
    """A row of touching parcels of two voxels each and, with `names`, the table beside it."""
    image = np.zeros((2, 40, 2), np.int16)
    image[x, : len(labels)] = np.array(labels)[:, None]
    save(f"{stem}.nii", image)
    if len(names):
        pd.DataFrame({"index": labels, "name": names}).to_csv(f"{stem}.tsv", sep="\t", index=False)


def write_cifti(path, data, names):
    """A ptseries, or a pconn if `data` is square."""
    models = [
        nb.cifti2.BrainModelAxis.from_surface([at], len(names), "CortexLeft") for at in range(len(names))
    ]
    axis = nb.cifti2.ParcelsAxis.from_brain_models(list(zip(names, models, strict=True)))
    first = axis if len(data) == len(names) else nb.cifti2.SeriesAxis(0, 2, len(data))
    nb.save(nb.Cifti2Image(np.asarray(data, "f4"), (first, axis)), path)
