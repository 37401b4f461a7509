import zipfile

import openpyxl
import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError, read_fleet

pytestmark = pytest.mark.filterwarnings("ignore:.*ignored the columns 'Note'")
FLEET = "name,x,y,speed\nZoë,0.5,1,1.25\nJosé,-2,3,0\n"


@pytest.mark.parametrize(
    "content",
    [
        FLEET,
        FLEET.encode("utf-8-sig"),
        FLEET.encode("utf-16"),
        FLEET.replace("ë", "e\u0308"),
        FLEET.replace("\n", "\r\n"),
        FLEET.rstrip(),
        FLEET.replace(",", " , ").replace("\n", "  \n"),
        FLEET.replace(",", "\t"),
        FLEET.replace(",", "\t").replace(".", ",").encode("utf-16"),
        FLEET.replace(",", ";").replace(".", ","),
        "Fleet of May,,,\n\n" + FLEET.replace("\n", "\n,,,\n"),
        'SPEED,Note,Y,X,Name\n1.25,"a, b",1,0.5,Zoë\n0,,3,-2,José\n',
        "name,x,y,speed,z\nZoë,0.5,1,1.25,\nJosé,-2,3,0,\n",
    ],
)
def test_tables_as_people_save_them(write, content):
    fleet = read_fleet(write("f.csv", content))
    assert fleet.names == ("Zoë", "José")
    assert (fleet.positions.tolist(), fleet.speeds.tolist()) == ([[0.5, 1], [-2, 3]], [1.25, 0])


def test_a_code_page_is_never_guessed_in_silence(write):
    with pytest.warns(UserWarning, match="line 2: not UTF-8, so read as Windows-1252"):
        assert read_fleet(write("f.csv", FLEET.encode("cp1252"))).names == ("Zoë", "José")
    cyrillic = write("f.csv", "name,x,y,speed\nЛюдмил,0,0,1\n".encode("cp1251"))
    with pytest.raises(RcsdError, match=r"line 2: .*--encoding"):
        read_fleet(cyrillic)
    assert read_fleet(cyrillic, "cp1251").names == ("Людмил",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FLEET + "Zoë,1,1,1\n", "line 4: duplicate name 'Zoë', first used on line 2"),
        (FLEET + "Total,-1.5,4,1.25\n", "line 4: the last row, 'Total', looks like a summary"),
        (FLEET + "A,1,1,\n", "line 4: the speed is empty"),
        (FLEET + "A,1,1,-1\n", "line 4: the speed -1 is negative"),
        (FLEET + "A,nan,1,1\n", "line 4: the x 'nan'"),
        (FLEET + "A,1,1,2 m/s\n", "line 4: the speed '2 m/s'"),
        (FLEET + "A,1,5,1,1\n", "line 4: the row has 5 cells"),
        (FLEET + '"A,1,1,1\n', "line 4: the quotes"),
        ("name;x;y;speed\nA;1.234;0;1\n", "line 2: '1.234' is ambiguous"),
        ("name;x;y;speed\nA;1.5;0,5;1\n", "line 2: .* ambiguous"),
        ("name,x,y,sped\nA,0,0,1\n", "line 1: .* missing: speed"),
        ("name,x,X,y,speed\nA,0,0,0,1\n", "line 1: there are two columns named 'x'"),
        ("name,x,y,speed\n", "no rows"),
        (b"PK\x03\x04...", "workbook"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(write, content, message):
    with pytest.raises(RcsdError, match=f"f.csv.*{message}"):
        read_fleet(write("f.csv", content))


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "f.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(RcsdError, match="more than the limit"):
        read_fleet(tmp_path / "f.csv")


@pytest.mark.parametrize(
    "header",
    [
        "Robot ID,X (m),Y (m),Altitude (m),Max speed (m/s)",
        "id,x_m,y_m,z_m,speed_mps",
        "Name,x [metres],y [m],z in m,velocity [m s^-1]",
        "drone,pos_x,PosY,z/m,Top speed (meters per second)",
        "name,x,y,z (ft),speed (ft/min)",
    ],
)
@pytest.mark.filterwarnings("error")
def test_units_and_synonyms(write, header):
    fleet = read_fleet(write("f.csv", f"{header}\na,1,2,3,4\n"))
    assert (fleet.names, fleet.positions.tolist(), fleet.speeds.tolist()) == (("a",), [[1, 2, 3]], [4])


def test_exact_names_win_and_ignored_columns_are_named(write):
    with pytest.warns(UserWarning, match="ignored the columns 'ID', 'altitude', 'Battery %'"):
        fleet = read_fleet(write("f.csv", "ID,name,x,y,altitude,z,speed,Battery %\n7,a,1,2,9,3,4,80\n"))
    assert (fleet.names, fleet.positions.tolist()) == (("a",), [[1, 2, 3]])


ROWS = "name,x,y,speed\np,1,0,1\nq,4,2,1\nr,6,5,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x (m),y (m),z (ft),speed\na,1,2,3,4", "units of 'x \\(m\\)' and 'z \\(ft\\)' disagree"),
        ("name,x_m,y_m,speed (km/h)\na,1,2,3", "disagree"),
        ("name,x (deg),y (deg),speed\na,1,2,3", "an angle"),
        ("ID,Robot,x,y,speed\n1,a,1,2,3", "both 'ID' and 'Robot' could be the name"),
        (ROWS + "Mittelwert,3.67,2.33,1.3\nLargest,6,5,2\n", "line 5: the row 'Mittelwert' looks like a summary"),
        (ROWS + "Somme,11,7,4\n", "line 5: the row 'Somme'"),
        (ROWS + "Gesamt,,,4\n", "line 5: the row 'Gesamt'"),
        ("name\tx\ty\tspeed\na\t7\t0\t1\nb\t2.450\t0\t1\n", "line 3: '2.450' is ambiguous"),
    ],
)
def test_what_would_be_misread_is_refused(write, content, message):
    with pytest.raises(RcsdError, match=message):
        read_fleet(write("f.csv", content))


def test_numbers_alone_give_a_warning_and_a_first_name_alone_none(write, recwarn):
    assert len(read_fleet(write("f.csv", ROWS + "Max,2,9,1\n")).names) == 4
    assert read_fleet(write("f.tsv", "name\tx\ty\tspeed\na\t2.450\t0.5\t1\n")).positions[0, 0] == 2.45
    assert not recwarn
    with pytest.warns(UserWarning, match="line 5: 'Yhteensä' holds the sum"):
        assert len(read_fleet(write("f.csv", ROWS + "Yhteensä,11,7,4\n")).names) == 4


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_in_and_out(rcsd, tmp_path):
    fleet = [["May"], [], ["Name", "x (m)", "y", "speed"], ["007", 0, 0, 1], [12, 1.125, "0,5", 1], ["+c", 9, 0, 1]]
    path = workbook(tmp_path / "f.xlsx", fleet=fleet, pairs=[["a", "b", "range", "envelope"], ["007", "+c", 9, 50]])
    assert read_fleet(path).positions.tolist() == [[0, 0], [1.125, 0.5], [9, 0]]
    command = ("partition", path, "--pairs", path, "--capacity", 2, "--range", 1, "--envelope", 2, "--gamma", 0.9)
    rcsd(*command, "--out", tmp_path / "teams.xlsx")
    written = list(openpyxl.load_workbook(tmp_path / "teams.xlsx").active.values)
    assert written == [("name", "team"), ("007", 1), ("12", 2), ("+c", 1)]
    assert "cannot be written as .ods" in rcsd(*command, "--out", tmp_path / "teams.ods", status=2)
    assert not (tmp_path / "teams.ods").exists()


def test_workbooks_that_are_refused(tmp_path, write):
    table = [["name", "x (m)", "y", "speed"], ["a", 0, 0, 1], ["b", 0, 0, 1]]
    with pytest.raises(RcsdError, match="the sheets 'May' and 'June' both"):
        read_fleet(workbook(tmp_path / "f.xlsx", May=table, June=table))
    pairs = write("p.csv", "a,b,range (km),envelope\na,b,1,1\n")
    with pytest.raises(RcsdError, match="the range is in km, and the fleet is in m"):
        rp.partition_fleet(workbook(tmp_path / "f.xlsx", May=table), 1, range=1, envelope=1, gamma=0.9, pairs=pairs)
    with zipfile.ZipFile(tmp_path / "f.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(65 * 10**6))
    with pytest.raises(RcsdError, match="unpacked bytes"):
        read_fleet(tmp_path / "f.xlsx")


def test_a_row_of_units_is_named(write):
    with pytest.raises(RcsdError, match=r"line 2: this row holds units"):
        read_fleet(write("f.csv", "name,x,y,speed\n,[m],[m],m/s\na,0,0,1\n"))
