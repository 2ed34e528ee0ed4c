"""What every run does first: settle its resources, and open its output folder, log and work folder."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sccn_bids._utils.files import write_text
from sccn_bids._version import __version__
from sccn_bids.cli.console import log_to, set_verbosity
from sccn_bids.files.bids.derivative import check_output, prepare_output
from sccn_bids.settings import Settings
from sccn_bids.settings.config import settings_toml
from sccn_bids.settings.values import check_utf8
from sccn_bids.workflows.engine.resources import Resources, resolve_resources
from sccn_bids.workflows.engine.workspace import workspace

logger = logging.getLogger("sccn_bids")


@contextmanager
def open_run(
    settings: Settings, command: str, matrices: Mapping[str, Any] | None = None
) -> Iterator[Resources]:
    """Yield the run's resources, inside its workspace. A dry run leaves nothing behind.

    `matrices` holds the plain options of ready matrices, if those are the input and not a dataset.
    """
    running, linked = settings.running, not matrices
    set_verbosity(running.verbose)
    toml = settings_toml(settings, matrices)
    check_utf8(f"{command} {toml}")
    resources = resolve_resources(running, settings.output_dir)
    if running.dry_run:
        check_output(settings, linked=linked)
        with workspace(resources):
            yield resources
        return
    prepare_output(settings, linked=linked)
    shard = "_shard-{}of{}".format(*running.shard) if running.shard else ""
    run = resources.work_dir.name.rpartition("-")[2]
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}_{settings.analysis_level}{shard}_{run}"
    log_to(settings.output_dir / "logs" / f"{stem}.log")
    write_text(settings.output_dir / "logs" / f"{stem}.toml", toml)
    logger.debug("sccn-bids %s: %s", __version__, command)
    logger.debug(
        "%d processors, %d MB, work folder %s", resources.nprocs, resources.mem_mb, resources.work_dir
    )
    with workspace(resources):
        yield resources
