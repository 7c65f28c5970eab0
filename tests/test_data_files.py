"""Tables as people save them give the numbers of a clean file, or an error that says why not."""

import numpy as np
import pandas as pd
import pytest

import anf
from anf import ProblemError
from anf.cli import main
from anf.data_files import MAX_ROWS, read_table

T, U = [0, 0.5, 1250], [-1.25, 3e-5, 7]
FILES = {
    "clean": "t,u\n0,-1.25\n0.5,3e-5\n1250,7\n",
    "semicolons and decimal commas": "t;u\r\n0;-1,25\r\n0,5;3E-05\r\n1250;7\r\n",
    "grouped digits": "t;u\n0;-1,25\n0,5;0,00003\n1.250,0;7\n",
    "quoted groups": 't,u\n0,-1.25\n0.5,3e-5\n"1,250",7\n',
    "quoted decimal commas": '"t","u"\n"0","-1,25"\n"0,5","3e-5"\n"1250","7"\n',
    "tabs": "t\tu\n0\t\u22121,25\n0,5\t3e-5\n1\u00a0250\t7\n",
    "spaces under a comment": "# a probe\n# t u\n  0  -1.25\n 0.5  3e-5\n# 3 4\n1250 7",
    "a title, units and blank rows": (
        "Run 7, May 2024\n\n t (s) , u [µV]\n\n0,-1.25\n,\n0.5,3e-5\n1250,7\n\nend\n"
    ),
    "spaces and units": "#t (s)  w (m)  u [V]\n0 9 -1.25\n0.5 9 3.0D-05\n1250 9 7\n",
    "a row of units": "sep=;\nRate;100\nT;U\ns;m/s\n0;-1.25\n0.5;3e-5\n1250;7\n",
    "other columns": "note,t,day,u,\nx,0,Mon,-1.25,\n,0.5,Tue,3e-5,\nno 3,1250,Wed,7,\n",
}


def columns(path):
    table = read_table(path)
    return [table.numbers(table.require(name)).tolist() for name in "tu"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_a_text_file_gives_the_numbers_of_a_clean_one(name, encoding, tmp_path):
    text = FILES[name].replace("\u2212", "-") if encoding == "cp1252" else FILES[name]
    (tmp_path / "u.csv").write_bytes(text.encode(encoding))
    assert columns(tmp_path / "u.csv") == [T, U]


def test_a_workbook_is_read_from_its_one_sheet_of_numbers(tmp_path):
    path, frame = tmp_path / "u.xlsx", pd.DataFrame({"t / s": T, "u (V)": U})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["a probe"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="A", index=False, startrow=3, startcol=2)
    assert columns(path) == [T, U]
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * frame).to_excel(book, sheet_name="B", index=False)
    with pytest.raises(ProblemError, match="which sheet is meant: A, B"):
        read_table(path)
    assert columns(f"{path}#B")[1] == [2 * u for u in U]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t\tu\n1\t1,250\n2\t2,500\n", "ambiguous whether 1,250"),
        ("t;u\n1,5;1.5\n2;3\n", "ambiguous whether the decimal mark"),
        ("t,u\n0,5,1,5\n1,5,2,5\n", "more cells than its header"),
        ("t,u\n0,1\n1,<0.1\n2,3\n", "row 3 of 'u' is '<0.1'"),
        ("t,u\n0,<0.1\n1,1\n2,3\n", "row 2 of 'u' is '<0.1'"),
        ("t,u (V),u (mV)\n0,1,1\n1,2,2\n", "'u' is ambiguous"),
        ("t,v\n0,1\n1,2\n", "no column of numbers named 'u'"),
        ("t,u\n<0.1,<0.1\n1,1\n2,3\n", "row 2 of 't' is '<0.1'"),
        ("t;u\n0;1.200\n1;950\n", "ambiguous whether 1.200"),
        ("t a u\n0 1 2\n1   3\n2 4 5\n", "which cell of row 3 is missing"),
        ("t u\n1 0 1.0\n2 0.5 0.6\n", "no column of numbers named 't'"),
        ("t\tu\n1\t0\t1.0\n2\t0.5\t0.6\n", "more cells than its header"),
        ("", "no table"),
        ("t,u\n" + "1,2\n" * (2 * MAX_ROWS), "limit of 100,000 rows"),
    ],
    ids=lambda each: each[:20],
)
def test_what_is_wrong_or_ambiguous_is_named(text, cause, tmp_path):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(ProblemError, match=cause):
        columns(tmp_path / "u.csv")


def test_a_table_serves_from_python_a_problem_file_and_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "case").mkdir()
    (folder / "u.csv").write_text("0;0\n1;2\n1,5;\n2;2\n")
    (folder / "p.yaml").write_text(
        "equations: y' = s\ndomain: [0, 2]\nconditions: y(0) = 0\nuntil: y = 2\n"
        "definitions: {s: u(x)}\nfunctions: {u: {file: u.csv}}\n"
    )
    assert main(["solve", "case/p.yaml", "-o", "a.json"]) == 0
    words = ["y' = s", "--domain", "0", "2", "-c", "y(0) = 0", "--until", "y = 1", "-o", "b.json"]
    assert main(["solve", *words, "--function", "u=case/u.csv,step", "--definition", "s=u(x)"]) == 0
    direct = anf.solve("y' = u(x)", (0, 2), "y(0) = 0", functions={"u": {"file": folder / "u.csv"}})
    ends = [anf.load("a.json").domain[1], anf.load("b.json").domain[1], direct["y"](2)]
    assert np.allclose(ends, [1.5, 1.5, 3])
