"""Voxel extraction, as a Nipype interface."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, Directory, File, TraitedSpec, traits

from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.datasets.find import dataset_of
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.strategies import NUMBERS, make_recipe
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.extraction.series.bold import open_bold
from sccn_bids.extraction.series.extract import Extraction, RegionRequest, extract_run
from sccn_bids.extraction.series.reuse import refuse_replacing
from sccn_bids.extraction.series.stored import RunFiles, check_label, region_path
from sccn_bids.files.bids.names import check_names, parse_entities, template_of
from sccn_bids.interfaces.base import Stage, given, option_input
from sccn_bids.settings import Denoising, Regions, Selection


class _ExtractInputs(BaseInterfaceInputSpec):
    bold = File(
        mandatory=True,
        desc="a preprocessed run as NIfTI, CIFTI or GIFTI; its other files lie beside it, or are listed",
    )
    bids_dir = Directory(exists=True, mandatory=True, desc="the dataset that holds it, as BIDS_DIR")
    images_table = File(exists=True, desc="a table that lists it, as --images-table")
    space = traits.Str(desc="the template of that table's images, as --space")
    regions = traits.Dict(
        traits.Str,
        File(),
        mandatory=True,
        desc="each region by its name: a mask image, or a regions/*_voxels.json of the participant level",
    )
    surface = traits.List(
        File(), minlen=2, maxlen=2, desc="the left and right mesh, for masks on surface data; as --surface"
    )
    denoise_strategy = option_input("denoise_strategy")
    confounds = option_input("confounds")
    fd_thresh = option_input("fd_thresh")
    dummy_scans = option_input("dummy_scans")
    high_pass = option_input("high_pass")
    low_pass = option_input("low_pass")
    smoothing_fwhm = option_input("smoothing_fwhm")
    denoise_label = option_input("denoise_label")
    out_dir = Directory(mandatory=True, desc="the folder for everyone's series, as OUTPUT_DIR")
    keep_going = traits.Bool(
        False, usedefault=True, desc="write a bad input into the record, and do not raise"
    )
    overwrite = traits.Bool(False, usedefault=True, desc="replace series that were made with other settings")
    definitions = traits.Dict(traits.Str, traits.Str, desc="for the sidecars: each region in words")
    options = traits.Dict(traits.Str, traits.Dict, desc="for the sidecars: the flags that chose each region")


class _ExtractOutputs(TraitedSpec):
    series = traits.List(
        File(exists=True),
        desc="each region's voxels × volumes as .npy; none if too little of the run is left",
    )
    masks = traits.List(
        File(exists=True), desc="for each of them, an image of its nodes; in GIFTI, one a hemisphere"
    )
    record = File(exists=True, desc="how the extraction ended, as JSON")


class ExtractVoxels(Stage):
    """Voxel extraction: read one run, denoise the voxels of each region, and store their series.

    The denoising inputs mean what the flags of the same names do, and docs/data.md describes the files.
    Masks are brought to the run's grid or surface.

    Examples
    --------
    >>> extract = ExtractVoxels(bids_dir="fmriprep", out_dir="out", denoise_strategy="scrubbing")
    >>> extract.inputs.bold = next(Path("fmriprep/sub-01/func").glob("*_desc-preproc_bold.nii.gz"))
    >>> extract.inputs.regions = {"insula": "insula.nii.gz", "cingulate": "cingulate.nii.gz"}
    >>> insula, cingulate = extract.run().outputs.series
    """

    input_spec = _ExtractInputs
    output_spec = _ExtractOutputs

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        work = _extraction(inputs)
        if not inputs.overwrite:
            refuse_replacing([work], work.load_regions())
        record = extract_run(work)
        if record.status == "failed" and not inputs.keep_going:
            raise DataError(record.reason)
        stored = [series for region in work.regions if (series := record.series(region.name))]
        return {
            "series": [str(series.path) for series in stored],
            "masks": [str(path) for series in stored for path in series.mask_paths],
            "record": str(work.files.record),
        }


def _extraction(inputs: Any) -> Extraction:
    check_label(inputs.denoise_label)
    bold = Path(inputs.bold).absolute()
    bids_dir = Path(inputs.bids_dir).absolute()
    output_dir = Path(inputs.out_dir).absolute()
    table = given(inputs.images_table)
    selection = Selection(space=given(inputs.space), images_table=Path(table) if table else None)
    dataset = dataset_of(bold, bids_dir, selection)
    run = dataset.run_at(bold)
    check_names({run.stem: run.bold.name})
    if not inputs.regions:
        raise UsageError("Give at least one region.")
    numbers = {name: given(getattr(inputs, name)) for name in NUMBERS}
    denoising = Denoising(given(inputs.denoise_strategy), given(inputs.confounds, ()), **numbers)
    recipe = make_recipe(denoising, dataset.default_strategy)
    meshes = [Path(path).absolute() for path in given(inputs.surface, ())]
    regions = []
    for name, path in inputs.regions.items():
        fingerprint = _store_region(name, Path(path).absolute(), run, meshes, output_dir)
        definition = given(inputs.definitions, {}).get(name, f"mask {Path(path).name}")
        options = dict(given(inputs.options, {}).get(name, {}))
        regions.append(RegionRequest(name, fingerprint, definition, options))
    files = RunFiles(output_dir, run.stem, inputs.denoise_label)
    return Extraction(bids_dir, dataset, run, regions, recipe, files)


def _store_region(name: str, path: Path, run: Run, meshes: list[Path], output_dir: Path) -> str:
    """Put the region where the series' sidecars expect it, unless it is there. Returns its fingerprint."""
    fingerprint = parse_entities(path.name).get("hash", "")
    if path == region_path(output_dir, name, fingerprint):
        return fingerprint
    if path.suffix == ".json":
        region = Region.load(path)
        if region.name != name:
            raise UsageError(f"{path} holds the region {region.name}, not {name}. Give it under that name.")
    else:
        space = str(template_of(parse_entities(run.stem)))
        geometry = make_geometry(open_bold(run.images).layout, space, meshes)
        (region,) = make_regions(Regions(roi=(f"{name}={path}",)), geometry, space)
    region.save(region_path(output_dir, name, region.fingerprint))
    return region.fingerprint
