"""What every node shares."""

import logging
from pathlib import Path
from typing import Any, get_args

from nipype.interfaces.base import File, SimpleInterface, isdefined, traits

from sccn_bids.settings.catalogue import OPTIONS
from sccn_bids.settings.values import frozen

PROGRESS_LOGGER = "sccn_bids.progress"
TRAITS = {str: traits.Str, int: traits.Int, float: traits.Float}


class Stage(SimpleInterface):
    """A node that Nipype never skips.

    Nipype's cache misses changes inside named files, in the code and in outputs outside the work folder.
    The commands recognise finished work by its fingerprint instead, when they build the graph.
    """

    _always_run = True
    cost = 1.0  # the node's share of the progress bar, relative to the graph's other nodes

    def _run_interface(self, runtime: Any) -> Any:
        self._results = self._work(self.inputs, Path(runtime.cwd))
        return runtime

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        """Do the node's work, in its own folder `cwd`, and return its outputs by name."""
        raise NotImplementedError


class Waiting(Stage):
    """A node that starts once `n_awaited` files have arrived, at its inputs `awaited1`, `awaited2`, ..."""

    def __init__(self, n_awaited: int = 0, **inputs: Any) -> None:
        super().__init__(**inputs)
        for number in range(1, n_awaited + 1):
            self.inputs.add_trait(f"awaited{number}", File())


def option_input(key: str) -> Any:
    """The input that stands for one of the command's options, with its type, its default and its help."""
    option = OPTIONS[key]
    has_default = option.default not in (None, ())
    if option.choices:
        default = option.default or option.choices[0]
        return traits.Enum(default, option.choices, usedefault=has_default, desc=option.described)
    item = option.annotation
    while get_args(item):  # from `tuple[float, ...] | None` to `float`
        item = get_args(item)[0]
    if option.count == 1:
        defaults = [option.default] if has_default else []
        return TRAITS[item](*defaults, usedefault=has_default, desc=option.described)
    length = {"minlen": 2, "maxlen": 2} if option.count == 2 else {}
    return traits.List(TRAITS[item], desc=option.described, **length)


def given(value: Any, default: Any = None) -> Any:
    """An optional input's value, or `default` if it was not set. Lists become tuples, as in the settings."""
    if not isdefined(value):
        return default
    return frozen(value)


def report_progress(fraction: float) -> None:
    """Tell the runner which fraction of the current node is done."""
    logging.getLogger(PROGRESS_LOGGER).debug("progress", extra={"fraction": fraction})
