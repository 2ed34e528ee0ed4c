"""`analyze_images`: the table decides who is in, their images give the series, and `analyze_pairs` tests."""

import inspect
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.messages import shortlist
from sccn_bids.api.arrays import analyze_pairs
from sccn_bids.api.image_series import PersonImage, read_regions
from sccn_bids.api.table_model import design_of, frame_participants, make_variables
from sccn_bids.api.volumes import GivenImage
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.denoising.strategies import MAX_FWHM
from sccn_bids.files.bids.names import check_space, named_template
from sccn_bids.files.tables.ids import bare_label, loose_label
from sccn_bids.results.result import Result
from sccn_bids.settings import Analysis
from sccn_bids.stats.connectivity import TimeSeries
from sccn_bids.stats.job import Search
from sccn_bids.stats.region_pair import RegionPair


def analyze_images(
    images: Iterable[Any],
    mask_a: Any,
    mask_b: Any,
    table: pd.DataFrame,
    *,
    test: str | Sequence[str],
    compare: Sequence[Any] | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    where: Sequence[str] = (),
    exchange_blocks: str | None = None,
    families: str | None = None,
    missing_values: Sequence[Any] = (),
    continuous: Sequence[str] = (),
    valid_values: Sequence[Any] = (),
    smoothing_fwhm: float | None = None,
    confounds: Iterable[Any] | None = None,
    sample_masks: Iterable[Any] | None = None,
    min_coverage: float | None = None,
    min_distance: float = Analysis.min_distance,
    name: str | None = None,
    **options: Any,
) -> Result:
    """Find the sub-area pairs of two regions whose connectivity follows a column of a table, and test them.

    Parameters
    ----------
    images : a 4D nibabel image or its path for each row of `table`, in that order, all in one template.
    mask_a, mask_b : the regions as images or paths, on any grid. None for `mask_b` asks for the analysis
        within region A.
    table : one row a person. People who lack an image or a value of the model are left out, with a warning.
    test : the tested column, or "a:b" for an interaction; or a list of them, under one `p_fwe`.
    compare : (LEVEL, REFERENCE) of a tested column; a list on either side is pooled. Booleans need none,
        and without it every pair of three or more levels is compared.
    families : the column whose value relatives and twins share.
    covariates, categorical, continuous, where, exchange_blocks, missing_values, valid_values : as the
        command's options of these names.
    smoothing_fwhm : in mm.
    confounds : for each row, an array or pandas table (volumes, regressors) to regress out, or None.
    sample_masks : for each row, the indices of the volumes to keep, or None for all.
    min_coverage : people with a smaller share of a mask's voxels, of those that most have, are left out.
        By default 0.9, and in a mask of 300 cm³ or more also the few whose field of view is far smaller.
    min_distance : edges between voxels closer than this many mm are left out.
    name : names the pair in results and messages, such as "insula:cingulate".
    options : `method`, `n_permutations` and the other keywords of `analyze_pairs`.

    Returns
    -------
    Result : with its grid. The findings' `scores` are those of the people in `table.iloc[result.rows]`.

    Examples
    --------
    >>> table = pd.read_csv("participants.tsv", sep="\\t")
    >>> images = [f"{person}_bold.nii.gz" for person in table.participant_id]
    >>> result = analyze_images(images, "insula.nii.gz", "cingulate.nii.gz", table, test="age")
    """
    _check_options(table, smoothing_fwhm, min_coverage, options)
    images = _item_per_row("images", images, table)
    absent = [None] * len(table)
    confounds = _item_per_row("confounds", absent if confounds is None else confounds, table)
    sample_masks = _item_per_row("sample_masks", absent if sample_masks is None else sample_masks, table)
    variables = make_variables(
        test,
        compare,
        exchange_blocks,
        families,
        covariates=covariates,
        categorical=categorical,
        where=where,
        missing_values=missing_values,
        continuous=continuous,
        valid_values=valid_values,
    )
    participants = frame_participants(table)
    people = participants.known_ids
    imaged = [person for person, image in zip(people, images, strict=True) if not _is_absent(image)]
    design, cautions = design_of(participants, variables, imaged)
    rows = np.flatnonzero(np.isin(people, design.participants))
    person_images = [
        PersonImage.of(people[row], images[row], confounds[row], sample_masks[row]) for row in rows
    ]
    _check_order(person_images, people)
    _check_spaces(person_images)
    masks = [GivenImage.of(mask_a, "mask_a")]
    if mask_b is not None:
        masks.append(GivenImage.of(mask_b, "mask_b"))
    _warn(cautions)

    regions = read_regions(person_images, masks, smoothing_fwhm, options.get("work_dir"), min_coverage)
    _warn(regions.warnings)
    if regions.left_out:
        staying = [image.person for image in person_images if image.person not in regions.left_out]
        design = design_of(participants, variables, staying)[0]
        if sorted(design.participants) != sorted(staying):
            raise DataError(
                f"Without {shortlist(regions.left_out)}, who cover too little, the model loses others too. "
                "Give None for their images."
            )
        rows = np.flatnonzero(np.isin(people, staying))
    pair = RegionPair(
        TimeSeries(*regions.series),
        regions.voxels[0],
        None if mask_b is None else regions.voxels[1],
        name=name or ("A:A" if mask_b is None else "A:B"),
        min_distance=min_distance,
        affine=regions.grid.affine,
    )
    relative = options.get("mean_connectivity") or design.model.mean_connectivity
    options |= design.arguments | {"mean_connectivity": relative}
    (result,) = analyze_pairs([pair], **options)
    all_warnings = [*cautions, *regions.warnings, *result.warnings]
    return replace(
        result,
        affine=regions.grid.affine,
        shape=regions.grid.shape,
        rows=rows,
        warnings=tuple(dict.fromkeys(all_warnings)),
    )


def _check_options(
    table: Any, fwhm: float | None, min_coverage: float | None, options: dict[str, Any]
) -> None:
    """A misspelt option should not wait for all images to be read."""
    if not isinstance(table, pd.DataFrame):
        raise UsageError(
            f"`table` must be a pandas DataFrame, not a {type(table).__name__}. pandas.read_csv makes one."
        )
    if fwhm is not None and not 0 <= fwhm <= MAX_FWHM:
        raise UsageError(f"`smoothing_fwhm` is in mm, and must be from 0 to {MAX_FWHM}, not {fwhm}.")
    if min_coverage is not None and not 0 <= min_coverage <= 1:
        raise UsageError(f"`min_coverage` is a share from 0 to 1, not {min_coverage}.")
    if "contrasts" in options:
        raise UsageError(
            "With a table, the contrasts follow from `test` and `compare`. Leave `contrasts` out."
        )
    if "sites" in options:
        raise UsageError(
            "With a table, the sites are a column in `exchange_blocks` or `covariates`. Leave `sites` out."
        )
    inspect.signature(analyze_pairs).bind([], None, None, **options)
    Search(**{field.name: options[field.name] for field in fields(Search) if field.name in options})


def _item_per_row(keyword: str, given: Any, table: pd.DataFrame) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | Set | pd.DataFrame):
        raise UsageError(f"`{keyword}` must be a list or a column, with one item for each row of the table.")
    items = list(given)
    if len(items) != len(table):
        raise DataError(
            f"`{keyword}` has {len(items)} items, but the table has {len(table)} rows. Give one for each "
            "row, in the table's order."
        )
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise UsageError(
            f"`{keyword}` has another index than the table. Give {keyword}.loc[table.index] to match them by "
            f"index, or list({keyword}) to match them by position."
        )
    return items


def _is_absent(image: Any) -> bool:
    return bool(pd.api.types.is_scalar(image) and (pd.isna(image) or image == ""))


def _check_order(person_images: Sequence[PersonImage], people: Sequence[str]) -> None:
    """Files that were listed in another order than the table's give someone else's ID away."""
    labels = {person: loose_label(bare_label(person)) for person in people}
    known = set(labels.values())
    for image in person_images:
        path = image.volume.path
        named = re.match(r"sub-([^\W_]+)[_.]", path.name) if path else None
        if named and loose_label(named[1]) in known - {labels[image.person]}:
            raise DataError(
                f"{image.volume.title} is {path}, whose name is that of another row. List the images in the "
                "table's order, with the IDs of their names in its column 'participant_id'."
            )


def _check_spaces(person_images: Sequence[PersonImage]) -> None:
    """No template is named here, so the files' names must only agree on one."""
    names = [image.volume.path.name for image in person_images if image.volume.path]
    fullest = max(filter(None, map(named_template, names)), key=len, default=None)
    for name in names:
        check_space(name, fullest)


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
