"""Lookup tables in the forms that atlases and viewers use."""

import pytest

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.atlas_labels import read_label_names


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        (tmp_path / "labels.txt").write_bytes(content.encode())
        return read_label_names(tmp_path / "labels.txt")

    return write_and_read


FORMS = {
    "BIDS, from Windows": ("\ufeffindex\tname\tcolor\r\n", "{k}\t{name} \t#f00\r\n"),
    "name first": ("Label,ID\n", '"{name}",{k}.0\n'),
    "a code under `label`": ("index\tlabel\tregion\n", "{k}\t200{k}\t{name}\n"),
    "centroids": ("ROI Label,ROI Name,R,A,S\n", '{k},"{name}",-26,-34,-18\n'),
    "spaces": ("", "{k} {name}\n"),
    "tabs": ("", "{k}\t{name}\n"),
    "FreeSurfer": ("#No. Label Name: R G B A\n\n", "{k}   {name}  0 255 1{k} 0\n"),
    "FreeSurfer with remarks": ("", "{k} {name} 0 255 0 0 # checked, twice\n"),
    "tab and spaces": ("", "{k}\t{name} 0 255 0 0\n"),
    "spaces and tab": ("", "{k} {name}\t0 255 0 0\n"),
    "RGB": ("", "{k} {name} 0 255 7\n"),
    "fractions": ("", "{k} {name} 0.5 0.25 1.0 1.0\n"),
    "hexadecimal": ("", "{k} {name} #00ff7f\n"),
    "tabs and a colour": ("", "{k}\t{name}\t120\t18\t131\t0\n"),
    "commas and a code": ("", '{k},"{name}",200{k}\n'),
    "Workbench": ("", "{name}\n{k} 255 0 7 255\n"),
    "FSLeyes": ("", "{k}  0.47 0. 0.51 {name}\n"),
    "ITK-SNAP": ("# IDX -R- -G- -B- -A-- VIS MSH LABEL\n", '   {k}  255  0  0   1  1  1   "{name}"\n'),
}
NAMES = [
    ["Precentral_L", "Precentral_R", "3rd-Ventricle"],
    ["Left insula", "Right insula", "Area 44"],
    ["Cingulate Gyrus, anterior", "Cingulate Gyrus, posterior", "Frontal Pole"],
    ["Network 1", "Network 2", "Background"],
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("names", NAMES, ids=lambda names: names[0])
def test_names_come_without_colours_or_codes(read, form, names):
    (header, line), expected = FORMS[form], dict(enumerate(names, 1))
    assert read(header + "".join(line.format(k=k, name=name) for k, name in expected.items())) == expected


@pytest.mark.parametrize("gap", [" ", "\t"])
def test_aals_codes_are_dropped(read, gap):
    text = "1 Insula_L 3001\r\n2 Insula_R 3002\r\n3 Thalamus_L\r\n4 Vermis_3 9110\r\n\r\n"
    assert read(text.replace(" ", gap)) == {1: "Insula_L", 2: "Insula_R", 3: "Thalamus_L", 4: "Vermis_3"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 L.IN ctx-lh-insula 255 192 32 255\n2 L.CU ctx-lh-cuneus 220 20 100 255\n", "two names"),
        ("1|SFG_L|superior frontal gyrus|1\n2|SFG_R|superior frontal gyrus|1\n", "could be the name"),
        ("1 Insula 3001\n2 Insula 3002\n", "where the name 'Insula 3001' ends"),
        ("1 255 0 0 255\n2 0 255 0 255\n", "only numbers"),
        ("insula\n1 255 0 0 255\n2 0 255 0 255\ncuneus\n", "no column `index`"),
        ("insula\ncuneus\n", "no column `index`"),
        ('<atlas>\n<label index="0" x="4" y="9" z="3">Frontal Pole</label>\n</atlas>\n', "no column `index`"),
    ],
    ids=[
        "MRtrix",
        "two texts",
        "code or name",
        "colours alone",
        "Workbench, out of step",
        "names alone",
        "FSL's XML",
    ],
)
def test_a_table_without_one_clear_name_is_refused(read, content, cause):
    with pytest.raises(DataError, match=f"labels.txt.*{cause}.*`index` and `name`"):
        read(content)
