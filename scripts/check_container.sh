#!/usr/bin/env bash
# Builds the image, and runs both levels and `sccn apply` in it, on simulated volumes and surfaces: under an
# unknown uid, with a read-only root and input, no usable home, a 64 MB /tmp and no network.
#
#   scripts/check_container.sh [FOLDER]     default: a new temporary folder
#
#   ENGINE         docker, or apptainer (built by buildah); default: docker if its daemon answers
#   BASE           the base image, if not the Dockerfile's
#   FETCH_ATLASES  0 where TemplateFlow cannot be reached
#   CA_BUNDLE      certificates that pip needs during a buildah build; they stay out of the image
#   BUILD          0 to use the image of an earlier run
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-$(mktemp -d)}
mkdir -p "$folder" && chmod a+rx "$folder" && cd "$folder"
engine=${ENGINE:-$(docker info >/dev/null 2>&1 && echo docker || echo apptainer)}
tag=localhost/sccn-bids

build() {
    local arguments=(
        --tag "$tag"
        --build-arg "FETCH_ATLASES=${FETCH_ATLASES:-1}"
        --build-arg "VERSION=$(cut -d '"' -f 2 "$source/sccn_bids/_version.py")"
        --build-arg "REVISION=$(git -C "$source" rev-parse HEAD 2>/dev/null || echo unknown)"
        ${BASE:+--build-arg "BASE=$BASE"}
    )
    if [ "$engine" = docker ]; then
        docker build "${arguments[@]}" "$source"
        return
    fi
    buildah build "${arguments[@]}" ${CA_BUNDLE:+--volume "$CA_BUNDLE:/etc/ssl/certs/ca-certificates.crt:ro"} "$source"
    rm -rf image.tar image
    buildah push --quiet "$tag" docker-archive:image.tar
    apptainer --silent build --sandbox image docker-archive:image.tar  # a folder needs no FUSE, as a SIF does
    rm image.tar
}

# inside MODE COMMAND [ARGUMENT...]: MODE is ro or rw, for /data. sccn-bids is reached as the entry point.
inside() {
    local data="$PWD/data:/data:$1" out="$PWD/out:/out" command=$2
    shift 2
    if [ "$engine" = docker ]; then
        local options=(--rm --user 4321:4321 --read-only --tmpfs /tmp:size=64m --network none -v "$data" -v "$out")
        [ "$command" = sccn-bids ] || options+=(--entrypoint "$command")
        docker run "${options[@]}" "$tag" "$@"
        return
    fi
    local start=(apptainer) options=(--cleanenv --containall --no-home --pwd / --net --network none -B "$data" -B "$out")
    [ "$(id -u)" != 0 ] || start=(runuser -u nobody -- env "PATH=$PATH" apptainer)
    if [ "$command" = sccn-bids ]; then
        "${start[@]}" run "${options[@]}" image "$@"
    else
        "${start[@]}" exec "${options[@]}" image "$command" "$@"
    fi
}

# check FORMAT ATLAS: a study in /out/FORMAT, whose result is then applied to a second sample.
check() {
    local format=$1 atlas=$2 data=/data/$1 out=/out/$1
    local sample=(--file-format "$format" --n-subjects 24 --n-volumes 300 --region-size 120 --effect 1)
    inside rw sccn simulate "$data" "${sample[@]}" >/dev/null
    inside rw sccn simulate "$data-other" "${sample[@]}" --random-seed 1 >/dev/null
    inside ro sccn-bids "$data" "$out" participant --atlas "$data/atlas/$atlas" --roi a=1 --roi b=2
    inside ro sccn-bids "$data" "$out" group --test diagnosis --compare patient control \
        --n-permutations 99 --analysis-label check
    inside ro sccn apply "$out/group/check" "$data-other" "$out-other"
    inside ro python -c '
import sys
from pathlib import Path

import pandas as pd

out = sys.argv[1]
found, applied = Path(out, "group/check"), Path(f"{out}-other", "group/applied_check")
best, again = (pd.read_csv(folder / "findings.tsv", sep="\t").iloc[0] for folder in (found, applied))
assert best.significant and best.direction == "+", best
assert "insula" in best.anatomy_a.lower() and pd.notna(best.network_a), best
assert again.outcome == "confirmed", again
assert (found / "report.html").is_file() and (applied / "report.html").is_file()
assert len(list(Path(out).glob("sub-*.html"))) == 24
' "$out"
}

[ "${BUILD:-1}" = 0 ] || build
rm -rf data out
mkdir -m 777 data out
check nifti space-MNI152NLin2009cAsym_seg-simulated_dseg.nii.gz
check cifti space-fsaverage5_seg-simulated_dseg.dlabel.nii
echo "Passed with $engine. The results are in $PWD/out."
