import json

import pytest

from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import Design, build_design
from sccn_bids.study.design.eligibility import eligible
from tests.study.design.people import DATA, FD, IDS


@pytest.fixture
def design(tmp_path):
    def build(data=DATA, levels=None, ids=IDS, paired=None, sessions=None, **options):
        data.sample(frac=1, random_state=1).to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
        if levels:
            sidecar = {name: {"Levels": labels} for name, labels in levels.items()}
            (tmp_path / "participants.json").write_text(json.dumps(sidecar))
        table, variables = load_participants(tmp_path, None, ids, sessions), Variables(**options)
        kept, build.excluded = eligible(table, variables, ids, paired)
        made = build_design(table, variables, kept, FD[::-1], paired)
        return Design.from_json(json.loads(json.dumps(made.to_json(), allow_nan=False)))

    return build
