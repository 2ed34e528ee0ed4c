import csv
import io
import math
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from sccn_bids.errors import DataError, MissingInputError, UserError
from sccn_bids.files.tables import opening, workbooks
from sccn_bids.files.tables.ids import ID_COLUMNS, id_column
from sccn_bids.files.tables.reader import read_rows, read_table
from sccn_bids.files.tables.tsv import read_tsv, write_tsv

KEY = ["participant_id"]
CLEAN = "participant_id\tsite\tage\nsub-01\tZürich\t23.5\nsub-02\tSão Paulo\tn/a\nsub-03\tOslo\t41\n"
ROWS = [
    ["participant_id", "site", "age"],
    ["sub-01", "Zürich", 23.5],
    ["sub-02", "São Paulo"],
    ["sub-03", "Oslo", 41],
]
reusing_files = settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, keys=KEY):
        path = tmp_path / "table.tsv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, keys)

    return write_and_read


def workbook(**sheets):
    book, buffer = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


VARIANTS = {
    "tabs": CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "stated separator": "sep=|\n" + CLEAN.replace("\t", "|"),
    "aligned with spaces": CLEAN.replace("São Paulo", '"São Paulo"').replace("\t", "   "),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "split accents": CLEAN.replace("ü", "u\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "quotes": '"' + CLEAN.replace("\t", '" , "').replace("\n", '"\n"')[:-1],
    "stray spaces": CLEAN.replace("\t", "\u00a0\t  ").replace("\n", " \n"),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n \t\t\n\n"),
    "trailing separators": CLEAN.replace("\n", "\t\t\n"),
    "title": "My study; wave 1, wave 2\nExported\t2024\tby\tus\n\n" + CLEAN,
    "comments and a repeated header": "# note\n"
    + CLEAN.replace("sub-03", "# left\nparticipant_id\tsite\tage\nsub-03"),
    "a total below": CLEAN + "Total\t\t64.5\n",
    "trimmed last cell": CLEAN.replace("\tn/a", ""),
    "row names from R": CLEAN.replace("sub-0", "7\tsub-0"),
    "xlsx": workbook(data=ROWS),
    "xlsx with a title and notes": workbook(notes=[["Read me"]], data=[["Title"], [], *ROWS]),
    "xlsx with two fitting sheets": workbook(old=ROWS[:2], participants=ROWS),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    table = read(VARIANTS[name])
    assert table.names == ROWS[0]
    assert table.text("participant_id") == ["sub-01", "sub-02", "sub-03"]
    assert table.text("site") == ["Zürich", "São Paulo", "Oslo"]
    np.testing.assert_equal(table.numbers("age"), [23.5, math.nan, 41])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_no_letter_changes_however_short_or_odd_the_text(tmp_path, encoding):
    """By letter frequencies, several of these would be taken for another encoding."""
    for word in ("Zürich", "Köln", "Århus", "€5", "±2", "µg", "N°", "20–25", "„groß“", "+AGE-"):
        for text in (f"1 {word}\n", f"```\nid|site\nsub-01|{word}\n", f"{word};age\nOslo;41\n"):
            (tmp_path / "table.txt").write_bytes(text.encode(encoding))
            if encoding in ("utf-16-le", "utf-16-be") and text[0] in "€„":  # no zero byte gives these away
                with pytest.raises(DataError, match="unknown encoding"):
                    opening.read_text(tmp_path / "table.txt")
            else:
                assert opening.read_text(tmp_path / "table.txt") == text


def column(read, cells, other="x", separator="\t"):
    rows = [f'sub-{k}{separator}"{cell}"{separator}"{other}"\n' for k, cell in enumerate(cells)]
    return read(separator.join(["participant_id", "v", "other\n"]) + "".join(rows)).numbers("v")


def test_the_usual_spellings_of_missing(read):
    spellings = ["", " ", "n/a", "N/A", "NA", "NaN", "nan", "null", "None", ".", "-", "?", "#N/A", "missing"]
    np.testing.assert_equal(column(read, [*spellings, "0"]), [math.nan] * len(spellings) + [0])


@pytest.mark.parametrize(
    ("cells", "other", "expected"),
    [
        (["−1.5", "+2", "1e3", ".5", "２"], "x", [-1.5, 2, 1000, 0.5, 2]),
        (["1,234", "2,5"], "x", [1.234, 2.5]),
        (["1,234", "2"], "0,5", [1.234, 2]),
        (["1,234", "2"], "0.5", [1234, 2]),
        (["1.234", "2"], "x", [1.234, 2]),
        (["987,654", "1,456,789"], "x", [987654, 1456789]),
        (["987.654", "1.456,5"], "x", [987654, 1456.5]),
        (["1 234,5", "1'234.5"], "x", [1234.5, 1234.5]),
        (["1,5", "2.5"], "x", [1.5, 2.5]),
    ],
)
def test_numbers_however_they_are_written(read, cells, other, expected):
    assert column(read, cells, other) == expected


@pytest.mark.parametrize(
    ("cells", "other"),
    [(["1,234", "2"], "x"), (["1.234", "2"], "0,5"), (["4.125", "2,5"], "x"), (["4,125", "2.5"], "x")],
)
def test_an_unclear_mark_is_never_guessed(read, cells, other):
    with pytest.raises(DataError, match=rf"'{cells[0]}' \(line 2\) could have a decimal mark"):
        column(read, cells, other)


@pytest.mark.parametrize("cell", ["89+", "inf", "1e999", "1_000", "1.2.3", "<5", "12 34"])
def test_what_is_no_number_is_named(read, cell):
    with pytest.raises(DataError, match="line 3") as refusal:
        column(read, ["1", cell])
    assert cell in str(refusal.value)


def test_quotes_inside_cells(read):
    table = read('participant_id,note\nsub-1,"a ""b"", c\nd"\nsub-2,5\'10"\nsub-3,"so" he said\n')
    assert table.text("note") == ['a "b", c d', "5'10\"", "so he said"]
    assert [row.line for row in table.rows] == [2, 4, 5]
    assert read('participant_id,note\nsub-1,"a, b" \nsub-2,"c\nd" \n').text("note") == ["a, b", "c d"]
    assert read('participant_id note\nsub-1 "two\nlines"\nsub-2 a\n').text("note") == ["two lines", "a"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("participant_id\tage\n", "no rows"),
        ("participant_id,age\nsub-1,23,5\n", "line 2: 3 cells.*decimal comma"),
        ("participant_id\tage\tiq\nsub-1\t20\t99\nsub-2\t110\n", "line 3: 2 cells"),
        ("participant_id\tsex\tage\nsub-1\tF\t20\nsub-2\t30\n", "line 3: 2 cells"),
        ("participant_id\tage\tsex\nsub-1\t20\tF\nsub-2\t3", "line 3: 2 cells"),
        ("participant_id\tage\tiq\nsub-1\t20\t99\nsub-2\t\t30\t\n", "line 3: 4 cells"),
        ('participant_id\tnote\nsub-1\t"a\nsub-2\tb\nsub-3\tc"\n', "line 2: a quote"),
        ('participant_id\tage\n"sub-1\t20\nsub-2\t30\n', "line 2: a quote"),
        ('participant_id,note\nsub-1,"a\nsub-2,"b, c"\n', "line 2: a quote"),
        ('participant_id,note\nsub-1,a\nsub-2,"b', "line 3: a quote"),
        ('participant_id;site;age;note\nsub-1;"Oslo;20;"a"\nsub-2;Oslo;21;b\n', "line 2: a quote"),
        (CLEAN.encode().replace("ã".encode(), b"\xe3"), "two encodings: line 2"),
        (b"participant_id,site\nsub-1,\x8aibenik\n" + "sub-2,Šibenik\n".encode(), "two encodings: line 3"),
        (b"participant_id,site\nsub-1,K\xf6ln\n" + "sub-2,–\n".encode(), "two encodings: line 3"),
        (b"\xef\xbb\xbf" + CLEAN.encode("cp1252"), "two encodings: line 1"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        ("participant_id\tage\nsub-1\t20\nsub-2 30\n", "line 3 has other separators"),
        (b"ab\x00\x01\x02", "not text"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (workbook(data=ROWS)[:900], "damaged"),
        (workbook(old=ROWS, new=ROWS), "several sheets.*'old', 'new'"),
    ],
    ids=range(22),
)
def test_a_broken_table_is_refused_by_name(read, content, message):
    with pytest.raises(DataError, match=f"table.tsv.*{message}"):
        read(content)


def test_a_repeated_column_is_refused_only_when_it_is_used(read):
    table = read("participant_id\tage\tage\tiq\nsub-1\t20\t21\t99\n")
    assert table.numbers("iq") == [99]
    with pytest.raises(DataError, match="2 columns named 'age'"):
        table.numbers("age")


def test_a_formula_without_a_saved_value_is_not_taken_for_missing(read):
    with pytest.raises(DataError, match="=1\\+1"):
        read(workbook(data=[ROWS[0], ["sub-1", "x", "=1+1"]])).numbers("age")


def test_absent_content(tmp_path, read):
    with pytest.raises(MissingInputError, match="does not exist"):
        read_table(tmp_path / "none.tsv")
    (tmp_path / "link.tsv").symlink_to(".git/annex/objects/x")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_table(tmp_path / "link.tsv")
    with pytest.raises(MissingInputError, match="datalad get"):
        read("/annex/objects/MD5E-s1--0.tsv\n")


def test_limits(tmp_path, read, monkeypatch):
    with (tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(2 * opening.MAX_MB * 10**6)
    with pytest.raises(DataError, match="at most 100 MB"):
        read_table(tmp_path / "huge.tsv")
    with pytest.raises(DataError, match="at most 1,000,000 rows"):
        read("participant_id\tage\n" + "1\t2\n" * 1_100_000)
    with pytest.raises(DataError, match="at most 20,000 columns"):
        read("participant_id" + "\tx" * 20_000 + "\nsub-1\n")
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(3 * 10**6))
    with pytest.raises(DataError, match="1 MB once unpacked"):
        read(buffer.getvalue())


def test_rows_without_a_header(tmp_path):
    (tmp_path / "lut.txt").write_text("# colours\n1  A8m_L 0 255\n2 A8m_R 1  25\n")
    assert [row.cells for row in read_rows(tmp_path / "lut.txt")] == [
        ["1", "A8m_L", "0", "255"],
        ["2", "A8m_R", "1", "25"],
    ]


def test_a_csv_can_be_read_as_words(tmp_path):
    (tmp_path / "labels.csv").write_text('"1","Insula "\n"2","Pons"\n')
    assert [row.line for row in read_rows(tmp_path / "labels.csv", " ")] == [1, 2]


words = st.text("abéÖß,;|\"'=+- 1", min_size=1, max_size=8).map(lambda text: " ".join(text.split()))


@reusing_files
@given(
    rows=st.lists(st.tuples(words, st.none() | st.floats(-1e9, 1e9)), min_size=1, max_size=6),
    separator=st.sampled_from("\t,;"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "A title, with; marks\n\n"]),
    order=st.permutations(range(3)),
)
def test_whatever_the_csv_module_writes_is_read_back(
    read, rows, separator, encoding, ending, quoting, title, order
):
    mark = "," if separator == ";" else "."
    cells = [
        [f"sub-{k}", word, "" if x is None else repr(x).replace(".", mark)]
        for k, (word, x) in enumerate(rows)
    ]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([row[k] for k in order] for row in [["participant_id", "word", "x"], *cells])
    table = read((title + text.getvalue()).encode(encoding))
    assert table.text("word") == [word for word, _ in rows]
    np.testing.assert_equal(table.numbers("x"), [math.nan if x is None else x for _, x in rows])


ID_HEADERS = ["participant_id", "Study ID", "Subject Code", "Subject ID", "ID", "sub id of scan", "Code"]
HEADERS = ["age", "Full IQ", "age at scan", "weight, kg", "dose; mg", "left|right", "group", "the subject"]
CELLS = ["healthy control", "first episode", "a", "ID", "one, two", "x; y", "p|q", "12", "3,5", "n/a", ""]


def random_table(rng):
    """A header and rows. Few values a column, so that a wrong separator often splits all rows alike."""
    columns = [[rng.choice(ID_HEADERS), *(f"sub-{k:02}" for k in range(rng.randint(2, 9)))]]
    for name in rng.sample(HEADERS, rng.randint(1, 4)):
        columns.append([name, *rng.choices(rng.sample(CELLS, 2), k=len(columns[0]) - 1)])
    rng.shuffle(columns)
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize("separator", ["\t", ",", ";", "|", " ", "xlsx"])
def test_random_tables_with_spaces_in_names_and_cells_are_read_back(read, separator):
    for seed in range(8 if separator == "xlsx" else 120):
        rng = random.Random(seed)
        rows = random_table(rng)
        if separator == "xlsx":
            content = workbook(data=rows)
        else:
            quoted = rng.choice([{""} if separator == " " else set(), {*ID_HEADERS, *HEADERS, *CELLS}])
            lines = [
                separator.join(f'"{cell}"' if cell in quoted or separator in cell else cell for cell in row)
                for row in rows
            ]
            ending = rng.choice(["\n", "\r\n", "\r"])
            text = ending.join([*rng.choice([[], ["# made by hand, in 2024"]]), *lines, ""])
            content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        table = read(content, ID_COLUMNS)
        assert [table.header, *(tuple(row.cells) for row in table.rows)] == rows, seed
        assert id_column(table) in ID_HEADERS, seed


@pytest.mark.parametrize(
    "content",
    [
        "Study ID\tage\tiq\tgroup\nsub-1\t20\t99\thealthy control\nsub-2\t30\t110\tfirst episode\n",
        "Subject list\nCode\tage\tiq\nsub-1\t20\t99\nsub-2\t30\t110\n",
        "Subject Code,age,drugs\nsub-1,20,a;b\nsub-2,30,c;d\n",
        "Code\tage\nsub-1\t20\nsub-2\t30\nTotal\t50\n",
        "subject age dose\nsub-1 20 0,5\nsub-2 30 1,5\n",
        "participant_id age iq\nsub-1\t20\t99\nsub-2\t30\t110\n",
        "participant_id\tage\tnotes\nsub-1\t20\nsub-2\t30\n",
    ],
)
def test_age_is_age_whatever_the_header_says(read, content):
    table = read(content, ID_COLUMNS)
    assert (table.text(id_column(table)), table.numbers("age")) == (["sub-1", "sub-2"], [20, 30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Study ID age iq group\nsub-1 20 99 healthy control\n", "'Study', 'ID' .* double quotes"),
        ("Subject ID age iq group\n1 20 99 healthy control\n", "'Subject', 'ID' .* double quotes"),
        ("participant_id Full IQ age\nsub-1 99 20\n", "line 2: 3 cells.*double quotes"),
        ("participant_id Full IQ age dx\nsub-1 99 20 a b\nsub-2 98 30 c\n", "line 3: 4 cells"),
        ("participant_id,weight, kg,age,iq\nsub-1,70,20,99\n", "line 2: 4 cells.*double quotes"),
        ("participant_id\t\tage\tiq\nsub-1\t20\t99\n", "line 2: 3 cells"),
        ("Study ID\tage\tgroup\nsub-1 20 healthy control\nsub-2 30 first episode\n", "other separators"),
        ("SUB_ID,subject,age\n1,1,20\n2,3,30\n", "'subject', 'SUB_ID' could each hold the IDs"),
        ("Subject Code  age  iq  dx\nsub-1   20   99  first episode\n", "5 columns if each space .* but 4"),
    ],
    ids=range(9),
)
def test_where_a_value_could_slip_to_another_column_the_table_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        id_column(read(content, ID_COLUMNS))


@pytest.mark.parametrize("header", [",SUB_ID,X,subject", "n,ID,X,Subject ID"])
def test_id_columns_that_agree_are_no_choice(read, header):
    table = read(f"{header}\n0,50002,1,0050002\n1,50003,2,0050003\n", ID_COLUMNS)
    assert table.numbers(id_column(table)) == [50002, 50003]


@reusing_files
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=2) | st.sampled_from([b'"', b"\t", b"\n"]))
    )
)
def test_damage_gives_a_table_or_a_message(read, damage):
    content = bytearray(CLEAN.encode())
    for position, inserted in damage:
        content[position : position + 1] = inserted
    try:
        table = read(bytes(content))
    except UserError as error:
        assert "table.tsv" in str(error)
    else:
        assert {len(row.cells) for row in table.rows} == {len(table.header)}


def test_our_tables_keep_text_as_text(tmp_path):
    table = pd.DataFrame(
        {"=1+1": ["@x", "-2+3"], "direction": ["+", "-"], "p": [-0.1, np.nan], "ok": [True, False]}
    )
    write_tsv(tmp_path / "out.tsv", table)
    lines = (tmp_path / "out.tsv").read_text().splitlines()
    assert lines == ["'=1+1\tdirection\tp\tok", "'@x\t+\t-0.1\ttrue", "'-2+3\t-\tn/a\tfalse"]
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "out.tsv"), table, check_dtype=False)


@reusing_files
@given(st.lists(st.tuples(st.text("=+-@'\"\t\r\n n/a1é"), st.floats()), max_size=5), st.text("='\"\t\na"))
def test_our_tables_are_read_back_exactly(tmp_path, rows, name):
    write_tsv(tmp_path / "out.tsv", pd.DataFrame(rows, columns=[name, "x"]))
    table = read_tsv(tmp_path / "out.tsv", text=[name])
    assert table[name].tolist() == [text.replace("\r", "\n") for text, _ in rows]
    np.testing.assert_equal(table["x"].tolist(), [x for _, x in rows])


def test_a_table_of_ours_that_was_cut_off_is_refused(tmp_path):
    (tmp_path / "out.tsv").write_text("id\tp\tok\na\t0.1\ttrue\nb\t0.")
    with pytest.raises(DataError, match="damaged"):
        read_tsv(tmp_path / "out.tsv")


def test_the_limit_on_rows_is_exact(read, monkeypatch):
    monkeypatch.setattr("sccn_bids.files.tables.reader.MAX_ROWS", 3)
    assert len(read("A title\n" + CLEAN).rows) == 3
    with pytest.raises(DataError, match="at most 3 rows"):
        read(CLEAN + "sub-04\tOslo\t30\n")
