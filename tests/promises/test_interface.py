"""A script that was written for release 0.1.0 still runs. There may be more now, but never less."""

import pytest

from sccn_bids.bids.results import load_results
from tests.promises import interface
from tests.promises.release import FOLDER, RECORD

# Without the flag, the group level follows the stored series. The participant level still takes "simple",
# or the release's series would not be current in test_output_folder.py.
# --min-coverage is still 0.9, and a whole brain also leaves out small fields of view unless it is stated.
DEFAULT_IS_SETTLED_LATER = {"--denoise-strategy", "--min-coverage"}
KEPT_THE_LAST = {"--test"}  # of several uses, and silently dropped the others
REPLACED = {"--method": {"scan"}}  # saved settings that name it still open


def spelt_out(parameters, of_analyze_pairs):
    """The `**options` of `analyze` are the keywords of `analyze_pairs`."""
    named = [one for one in parameters if one[1] != "VAR_KEYWORD"]
    passed_on = [one for one in of_analyze_pairs if one[1] == "KEYWORD_ONLY"]
    passed_on = [one for one in passed_on if one[0] not in [name for name, _, _ in named]]
    return named if named == parameters else named + passed_on


@pytest.mark.parametrize("name", RECORD["commands"])
def test_a_command_takes_its_arguments_as_before(name):
    then, now = RECORD["commands"][name], interface.commands()[name]
    assert len(now["positional"]) == len(then["positional"])
    arguments = [(flag, old, now["flags"].get(flag)) for flag, old in then["flags"].items()]
    arguments += [("positional", *both) for both in zip(then["positional"], now["positional"], strict=True)]
    for flag, old, new in arguments:
        assert new, f"{flag} is gone"
        assert set(old["choices"]) - REPLACED.get(flag, set()) <= set(new["choices"] or old["choices"]), flag
        assert bool(new["choices"]) <= bool(old["choices"]), flag
        assert new["required"] <= old["required"], flag
        assert new["values"] == old["values"], flag
        assert new["repeats"] == (old["repeats"] or flag in KEPT_THE_LAST), flag
        assert new["default"] == old["default"] or flag in DEFAULT_IS_SETTLED_LATER, flag
    assert not [flag for flag, new in now["flags"].items() if new["required"] and flag not in then["flags"]]


@pytest.mark.parametrize("name", RECORD["python"])
def test_a_python_name_takes_its_arguments_as_before(name):
    assert name in interface.public_names()
    names = name, "sccn_bids.analyze_pairs"
    then = spelt_out(*(RECORD["python"][one] for one in names))
    now = spelt_out(*(interface.parameters(interface.find(one)) for one in names))
    positional = [one for one in then if one[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    defaults = {parameter: default for parameter, _, default in now}
    for parameter, _, default in then:
        assert defaults.pop(parameter, "gone") == default, parameter
    assert None not in defaults.values(), "a new parameter needs a default"


@pytest.mark.parametrize("kind", RECORD["attributes"])
def test_results_have_their_attributes(kind):
    loaded = interface.results(load_results(FOLDER / "out" / "group" / "series"))[kind]
    assert RECORD["attributes"][kind].items() <= interface.attributes(loaded).items()
