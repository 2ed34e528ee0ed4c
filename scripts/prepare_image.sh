#!/bin/sh
# A step of the Dockerfile: fill $TEMPLATEFLOW_HOME with the common atlases and meshes, and $NUMBA_CACHE_DIR
# with kernels.
set -eu
mkdir -p "$TEMPLATEFLOW_HOME" "$NUMBA_CACHE_DIR"

if [ "$FETCH_ATLASES" != 0 ]; then
    for space in MNI152NLin2009cAsym MNI152NLin6Asym; do
        for atlas in HOCPA:th25 HOCPAL:th25 HOSPA:th25 \
            Schaefer2018:100Parcels7Networks Schaefer2018:200Parcels7Networks Schaefer2018:400Parcels7Networks; do
            sccn regions "$atlas" --atlas-space "$space" >/dev/null
        done
    done
    # The meshes of fsLR 32k and fsaverage6. Those of fsaverage5 come with nilearn.
    python3 -c '
from sccn_bids.files.images.axis import Axis
from sccn_bids.extraction.regions.meshes import TEMPLATES, make_geometry
for n in 32492, 40962:
    make_geometry(Axis.of_hemispheres(n, n), TEMPLATES[n][0], None)'
fi

# Running each method compiles just what real runs call, and proves the installation.
cd "$(mktemp -d)"
sccn simulate data --n-subjects 10 --region-size 120 >/dev/null
sccn-bids data out participant --atlas data/atlas/*_dseg.nii.gz --roi a=1 --roi b=2 --denoise-strategy none
for method in sccn published; do
    sccn-bids data out group --test age --method "$method" --n-permutations 20 --nprocs 1 >/dev/null
done

chmod -R a+rX "$TEMPLATEFLOW_HOME" "$NUMBA_CACHE_DIR"
