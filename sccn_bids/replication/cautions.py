"""Where the new sample's nodes, model or data differ from the original's, as warnings."""

from collections.abc import Iterable, Iterator, Mapping

from sccn_bids._utils.messages import shortlist
from sccn_bids.extraction.denoising.strategies import describe_recipe
from sccn_bids.replication.contrasts import Description, orientation
from sccn_bids.replication.saved import Original
from sccn_bids.replication.scores import Placed, Side
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.inputs import Inputs


def cautions(
    original: Original, inputs: Inputs, placed: Mapping[str, Placed], contrasts: Mapping[str, Description]
) -> list[str]:
    """`contrasts` holds the new description of each contrast that has one, by the original's name."""
    texts = [*_diluted(original, placed)]
    for then in original.described.values():
        if now := contrasts.get(then["name"]):
            before = _adjusted_for(then, original.described.values())
            after = _adjusted_for(now, contrasts_of(inputs.design.description))
            texts += _other_model(then, now)
            if before != after:
                which = f" for {then['tested']}" * original.several
                texts.append(
                    f"The original's covariates and exchange blocks{which} were {shortlist(before)}; here "
                    f"they are {shortlist(after)}."
                )
    return list(dict.fromkeys([*texts, *_other_data(original, inputs.data)]))


def _diluted(original: Original, placed: Mapping[str, Placed]) -> Iterator[str]:
    coarse = [
        one.name
        for one in original.located
        if any(map(Side.is_coarser_than, placed[one.name].sides, one.areas))
    ]
    if coarse:
        yield f"One node of these data is larger than a whole sub-area, which dilutes {shortlist(coarse, 6)}."


def _adjusted_for(contrast: Description, beside: Iterable[Description]) -> list[str]:
    """Whatever else is tested is a covariate too."""
    others = {one["tested"] for one in beside} - {contrast["tested"]}
    return sorted({*contrast["covariates"], contrast["exchange_blocks"], *others} - {None})


def _other_model(then: Description, now: Description) -> Iterator[str]:
    if then["positive"] != now["positive"]:
        yield (
            f"In the original, + meant that {then['positive']}. Here it means that {now['positive']}, "
            f"which is taken as {'the opposite' if orientation(then, now) < 0 else 'the same'}."
        )
    if "family" in then and "family" not in now:
        yield (
            f"The original allowed for relatives (--family {then['family']['column']}). Here everyone is "
            "taken as unrelated; if some are not, the p-values do not hold without --family."
        )


def _other_data(original: Original, data: Cohort) -> Iterator[str]:
    if original.from_series and data.denoising:
        before, after = describe_recipe(original.summary["denoising"]), describe_recipe(data.denoising)
        if before != after:
            yield f"The original was denoised with {before}, and this sample with {after}."
    if bool(original.saved.space) != bool(data.space):
        space = original.saved.space or data.space
        yield f"Only one of the two samples names its template. Both are taken to be in {space}."
