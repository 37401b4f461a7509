import pytest

from rcsd_envs import RcsdError, read_fleet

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
