"""What a result says of how it was made: the settings really used, also those that the series decided."""

from dataclasses import dataclass, replace
from typing import Any

from sccn_bids.extraction.denoising.strategies import flags_of
from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.extraction.series.reuse import with_options
from sccn_bids.settings import Denoising, Settings, all_stated
from sccn_bids.settings.command_line import command_line
from sccn_bids.settings.config_file import plain_settings, settings_toml
from sccn_bids.study.inputs import Inputs


@dataclass(frozen=True)
class CommandRecord:
    """How a run was asked for: its options, the same as a settings file, and a command that repeats it."""

    settings: dict[str, Any]
    toml: str
    command: str
    input_versions: dict[str, str]  # of the software that made the input, such as fMRIPrep


def result_label(settings: Settings, inputs: Inputs) -> str:
    """--analysis-label; else the model, the series if they were chosen among several, and the method."""
    selection = settings.selection
    denoise_label = settings.denoising.denoise_label
    chosen = {
        "ses": "+".join(sorted(selection.session_label)),
        "task": selection.task_id,
        "desc": denoise_label if denoise_label != Denoising.denoise_label else None,
    }
    series = [f"{key}-{value[:40]}" for key, value in chosen.items() if value]
    default = "_".join([inputs.design.label, *series, settings.analysis.method])
    return settings.running.analysis_label or default


def make_record(settings: Settings, inputs: Inputs, command: str | None = None) -> CommandRecord:
    """`command` is that of another program than `sccn-bids`."""
    cohort = inputs.data
    if not cohort.denoising:  # ready matrices, or series that a dry run has not extracted
        toml = settings_toml(all_stated(settings), cohort.options)
        return CommandRecord(plain_settings(settings) | cohort.options, toml, command or "", {})
    used = _as_used(settings, inputs)
    # A comment cannot hold control characters, which repr spells out.
    notes = "".join(f"# Region {name}: {region.definition!r}\n" for name, region in cohort.regions.items())
    toml = settings_toml(all_stated(used)) + notes
    return CommandRecord(plain_settings(used), toml, command or command_line(used), cohort.input_versions)


def _as_used(settings: Settings, inputs: Inputs) -> Settings:
    """With the denoising and the regions of the stored series spelt out."""
    cohort = inputs.data
    used = replace(settings, denoising=flags_of(cohort.denoising, settings.denoising.denoise_label))
    if settings.regions.named:
        return used
    if not cohort.options:  # no single command defines these regions, so they are only named
        return replace(used, analysis=replace(used.analysis, pair=tuple(map(pair_name, inputs.pairs))))
    used = with_options(used, cohort.options)
    label = result_label(settings, inputs)
    if result_label(used, inputs) == label:
        return used
    return replace(used, running=replace(used.running, analysis_label=label))
