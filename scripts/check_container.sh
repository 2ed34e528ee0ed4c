#!/usr/bin/env bash
# Builds the image, and runs both levels in it on a simulated study: under an unknown uid, with a read-only
# root and input, no usable home, a 64 MB /tmp and no network.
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

[ "${BUILD:-1}" = 0 ] || build
rm -rf data out
mkdir -m 777 data out
inside rw sccn simulate /data/fmriprep --n-subjects 24 --n-volumes 300 --region-size 120 --effect 1 >/dev/null
inside ro sccn-bids /data/fmriprep /out participant --roi a=1 --roi b=2 \
    --atlas /data/fmriprep/atlas/space-MNI152NLin2009cAsym_seg-simulated_dseg.nii.gz
inside ro sccn-bids /data/fmriprep /out group --test diagnosis --compare patient control \
    --n-permutations 99 --analysis-label check
inside ro python -c '
from pathlib import Path
from sccn_bids import load_results
folder = Path("/out/group/check")
best = load_results(folder).findings.iloc[0]
assert best.significant and best.direction == "+", best
assert (folder / "report.html").is_file() and len(list(Path("/out").glob("sub-*.html"))) == 24
'
echo "Passed with $engine. The results are in $PWD/out."
