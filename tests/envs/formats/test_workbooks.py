"""Workbooks as scripts and other programs write them. Each is a plain one with its XML changed in one way."""

import io
import re
import zipfile

import openpyxl
import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError, TooLargeError, read_fleet

HEADER = ["name", "x", "y", "speed"]
ROWS = [["Ada", 1.5, 2, 1], ["Bo", 4, 0.25, 3]]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def book(tmp_path):
    def make(rows=(HEADER, *ROWS), *changes, prepare=lambda sheet: None):
        workbook, content = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            workbook.active.append(row)
        prepare(workbook.active)
        workbook.save(content)
        unused = {old for old, _ in changes}
        with zipfile.ZipFile(content) as source, zipfile.ZipFile(tmp_path / "f.xlsx", "w") as target:
            for name in source.namelist():
                text = source.read(name).decode()
                for old, new in changes:
                    text, count = re.subn(old, new, text)
                    unused -= {old} if count else set()
                target.writestr(name, text)
        assert not unused
        return tmp_path / "f.xlsx"

    return make


def as_date(cell):
    return lambda sheet: setattr(sheet[cell], "number_format", "d-mmm")


def as_rows(fleet):
    return [
        [name, *place, speed] for name, place, speed in zip(fleet.names, fleet.positions, fleet.speeds, strict=True)
    ]


STRICT = [
    ("http://schemas.openxmlformats.org/spreadsheetml/2006/main", "http://purl.oclc.org/ooxml/spreadsheetml/main"),
    ("http://schemas.openxmlformats.org/officeDocument/2006/rel", "http://purl.oclc.org/ooxml/officeDocument/rel"),
]
ODD_FILTER = '<autoFilter ref="A1:D3"><filterColumn colId="1"><customFilter operator="?"/></filterColumn></autoFilter>'


@pytest.mark.parametrize(
    "changes",
    [
        STRICT,
        [("<fill>.*?</fill>", "<fill/>")],
        [("</sheetData>", f"</sheetData>{ODD_FILTER}")],
        [(">Ada<", ">Ada_x000D_<")],
        [(' r="[A-Z]?[0-9]"', "")],
    ],
    ids=["strict", "empty fill", "odd filter", "escape", "no addresses"],
)
def test_what_is_none_of_our_business(book, changes):
    assert as_rows(read_fleet(book([HEADER, *ROWS], *changes))) == ROWS


EMPTY_VALUE = r"<v ?/>|<v></v>"


@pytest.mark.parametrize("changes", [[], [(EMPTY_VALUE, "<v>0</v>")]], ids=["no value", "a zero"])
def test_a_formula_that_was_never_calculated(book, changes):
    with pytest.raises(RcsdError, match=r"line 3: the cell D3 .* open the file"):
        read_fleet(book([HEADER, ROWS[0], ["Bo", 4, 0.25, "=1+2"]], *changes))
    with pytest.raises(RcsdError, match="the cell A4"):
        read_fleet(book([HEADER, *ROWS, ['="C"', "=B3", "=C3", "=D3"]], *changes))
    assert as_rows(read_fleet(book([HEADER, ROWS[0], [*ROWS[1], "=1+2"], [None] * 4 + ["=3"]], *changes))) == ROWS


def test_a_calculated_formula_gives_its_value_even_zero(book):
    saved = (EMPTY_VALUE, "<v>0</v>"), (' fullCalcOnLoad="1"', "")
    assert read_fleet(book([HEADER, ["Bo", 4, 1, "=1-1"]], *saved)).speeds.tolist() == [0]


def test_errors_and_dates_are_no_data(book, write):
    for path in (book([HEADER, ["#REF!", 1, 2, 3]]), write("f.csv", "name,x,y,speed\n#N/A,1,2,3\n")):
        with pytest.raises(RcsdError, match="line 2: the name is the spreadsheet's error"):
            read_fleet(path)
    with pytest.raises(RcsdError, match="not a plain finite number"):
        read_fleet(book(prepare=as_date("B3")))


def test_an_east_asian_date_is_no_position(book):
    with pytest.raises(RcsdError, match="not a plain finite number"):
        read_fleet(book([HEADER, *ROWS], ('numFmtId="16"', 'numFmtId="31"'), prepare=as_date("B3")))


def test_a_number_too_large_for_its_date_format_harms_nothing(book):
    with pytest.warns(UserWarning, match="ignored the columns 'due'"):
        assert (
            as_rows(read_fleet(book([[*HEADER, "due"], [*ROWS[0], 20301231], ROWS[1]], prepare=as_date("E2")))) == ROWS
        )


@pytest.mark.parametrize(
    "rename", [lambda name: name.replace("/", "\\"), lambda name: name.replace("sheet1", "Sheet1")]
)
def test_members_as_other_writers_name_them(book, tmp_path, rename):
    with zipfile.ZipFile(book()) as source, zipfile.ZipFile(tmp_path / "g.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(rename(name), source.read(name))
    assert as_rows(read_fleet(tmp_path / "g.xlsx")) == ROWS


def test_merged_cells(book):
    def merge(sheet):
        for cells in ("A1:A2", "B1:C1", "D1:D2", "D3:D4"):
            sheet.merge_cells(cells)

    fleet = read_fleet(book([["name", "position (m)", None, "speed"], [None, "x", "y"], *ROWS], prepare=merge))
    assert (fleet.speeds.tolist(), fleet.unit) == ([1, 1], "m")


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_is_laid_out(book):
    with pytest.raises(TooLargeError, match="cells up to the last one"):
        read_fleet(book(prepare=lambda sheet: sheet.cell(1_000_000, 16_000, "x")))


def test_a_hidden_row_is_named(book):
    with pytest.warns(UserWarning, match="line 3: the row of 'Bo' is hidden"):
        assert as_rows(read_fleet(book(prepare=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))) == ROWS


def test_a_header_of_two_rows(book, write):
    fleet = read_fleet(book([["name", "position (m)", None, "speed"], [None, "x", "y", "max"], *ROWS]))
    assert (as_rows(fleet), fleet.unit) == (ROWS, "m")
    assert as_rows(read_fleet(write("f.csv", "name,place,,speed\n,x,y,\nAda,1.5,2,1\nBo,4,0.25,3\n"))) == ROWS


def test_a_note_is_ignored_but_a_robot_without_numbers_is_not(book, write):
    for path in (
        book([HEADER, *ROWS, [], ["Draft"]]),
        write("f.csv", "name,x,y,speed\nAda,1.5,2,1\nBo,4,0.25,3\n* Draft\n"),
    ):
        with pytest.warns(UserWarning, match="ignored the note '.*Draft'"):
            assert as_rows(read_fleet(path)) == ROWS
    with pytest.raises(RcsdError, match="line 4: the x is empty"):
        read_fleet(book([HEADER, *ROWS, ["Cy"]]))


@pytest.mark.parametrize(
    ("header", "lent"), [("x,y,speed (mph)", "x and y .* mi"), ("x (ft),y (ft),speed", "speeds .* ft")]
)
def test_a_unit_is_never_lent_in_silence(write, header, lent):
    with pytest.warns(UserWarning, match=lent):
        read_fleet(write("f.csv", f"name,{header}\na,1,2,3\n"))


def test_a_name_that_looks_like_an_escape_survives_a_round_trip(tmp_path):
    from rcsd_planners.text.table_formats import Table

    Table(HEADER, [["a_x0041_", 1, 2, 3]]).save(tmp_path / "f.xlsx", "fleet")
    assert rp.partition_fleet(tmp_path / "f.xlsx", 1, range=1, envelope=1, gamma=0.5).teams == (("a_x0041_",),)
