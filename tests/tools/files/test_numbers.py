"""Fortran's formats, and the columns of a spreadsheet."""

import io

import numpy as np
import pytest

from pcstrum._tools.files import columns
from pcstrum._tools.files.contents import BadFile
from pcstrum._tools.files.formats import read_stream
from pcstrum._tools.files.fortran import formats_in
from pcstrum._tools.files.harwell_boeing import _section
from pcstrum._tools.files.reading import read_vectors

from support.samples import REAL, boeing, matrix_market, tar


@pytest.mark.parametrize(
    ("form", "lines", "values"),
    [
        ("(2F8.3)", ["    1500    -2.5"], [1.5, -2.5]),
        ("(1P,2E10.3)", ["    15.000 1.500E+00"], [1.5, 1.5]),
        ("(1P2F10.3)", [" 1.500E+00    15.000"], [1.5, 1.5]),
        ("(-1P,F6.1)", ["  1.5 ", "   15 "], [15, 15]),
        ("(2(1X,E10.3))", ["   2.500+01 -2.500D-01"], [25, -0.25]),
        ("(3E10.3)", ["          " + "     1.0E0" + "          ", "  1 . 5 E1"], [0, 1, 0, 15]),
        ("(2E8.2)", ["  150E+1-1.0-100"], [15, -1e-100]),
        ("(2X,2(I2))", ["   1 2", "1314"], [1, 2, 13, 14]),
        ("(2ES10.2E3)", [" 1.50E+000-1.25E+002"], [1.5, -125]),
    ],
)
def test_fortran_input_rules(form, lines, values):
    cards = (f"{line}\n".encode() for line in lines)
    assert _section(cards, len(values), *formats_in(form.encode()), "values").tolist() == values


@pytest.mark.parametrize("form", ["(A8)", "(1X)", "()", "(9999(9999I1))", "(0I3)"])
def test_other_formats_are_refused(form):
    with pytest.raises(BadFile, match="is not understood"):
        formats_in(form.encode())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("load\n1.5\n-2\n", [[1.5], [-2]]),
        ('"f 1","f 2"\n1,2\n3,4\n', [[1, 2], [3, 4]]),
        (",b\n0,1.5\n1,2.5\n", [[1.5], [2.5]]),
        ("Kraft\n1,5\n-2,25\n", [[1.5], [-2.25]]),
        ("1,5\n2\n-3,5E-01\n", [[1.5], [2], [-0.35]]),
        ("a;b\n1,5;2\n3;4,25\n", [[1.5, 2], [3, 4.25]]),
        ("1,5\t2,5\n3\t4\n", [[1.5, 2.5], [3, 4]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ('"1,5","2,5"\n"3,0","4,0"\n', [[1.5, 2.5], [3, 4]]),
        ("1, 5\n2, 6\n", [[1, 5], [2, 6]]),
        ("1,-5\n2,6\n", [[1, -5], [2, 6]]),
        ("1;;2\n;;\n3;;4;\n", [[1, 2], [3, 4]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ('"1,5",2\n3,"4,25"\n', [[1.5, 2], [3, 4.25]]),
        ('"1,500"\n"2,25"\n', [[1.5], [2.25]]),
        ("1,500;0,250\n", [[1.5, 0.25]]),
        ("1.500\n1234.500\n", [[1.5], [1234.5]]),
        ("node,load\n1,100.5\n2,200.5\n", [[1, 100.5], [2, 200.5]]),
        ("1 100.5\n2 7.5\n", [[1, 100.5], [2, 7.5]]),
        ("1,5 200,25\n2,5 7\n", [[1.5, 200.25], [2.5, 7]]),
        (",a,b\n,1,2\n,3,4\n", [[1, 2], [3, 4]]),
        (",0\n0,1.5\n1,2.5\n", [[1.5], [2.5]]),
        ("\N{MINUS SIGN}1.5\n2 % of the load\n", [[-1.5], [2]]),
        ("1\t\t2\n1000000000\t3\n", [[1, 2], [1e9, 3]]),
    ],
)
def test_headers_and_decimal_commas(text, values, capsys):
    assert columns.recognizes(text.encode())
    assert np.array_equal(columns.read(text.encode()).arrays["b"], values) and not capsys.readouterr().err


def test_doubtful_commas_are_pointed_out_or_refused(capsys):
    assert columns.read(b"1,5\n2,25\n").arrays["b"].tolist() == [[1.5], [2.25]]
    assert "decimal commas" in capsys.readouterr().err
    with pytest.raises(BadFile, match="thousands"):
        columns.read(b"1.234,5;2,5\n")
    assert not columns.recognizes(b"Dear all,\n3 matrices follow.\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,\n,4\n", "cells are empty"),
        ("1,5;;2\n3;4;\n", "cells are empty"),
        ('"1,234.5"\n"2,345.5"\n', "commas between thousands"),
        ("1.5;2,5\n3.5;4,5\n", "both points and commas"),
    ],
)
def test_numbers_never_slip_into_another_column(text, cause):
    with pytest.raises(BadFile, match=cause):
        columns.read(text.encode())


def arrays(text):
    return read_stream(io.BytesIO(text if isinstance(text, bytes) else text.encode())).arrays


@pytest.mark.parametrize(
    ("text", "values", "remark"),
    [
        (
            'load\n7\n"1,500"\n"-2,250"\n',
            [[7], [1.5], [-2.25]],
            "line 3: '1,500' is read with a decimal comma",
        ),
        ("a;b\n1,500;2\n", [[1.5, 2]], "line 2: '1,500' is read with a decimal comma"),
        ("950\n1.500\n", [[950], [1.5]], "line 2: '1.500' is read with a decimal point"),
        ("1,234.5\n2,345.5\n", [[1, 234.5], [2, 345.5]], "line 1: '1,234.5' is read as several columns"),
        ("1.234,5\n2.345,5\n", [[1.234, 5], [2.345, 5]], "may have points between thousands"),
        ("\n1 500\n2 250\n", [[1, 500], [2, 250]], "line 2: '1 500' is read as several columns"),
        ("force, kN\n1,5\n", [[1, 5]], "line 2: '1,5' is read as two columns"),
        ("a,b\n1,5,2,5\n", [[1, 5, 2, 5]], "line 2: '1,5,2,5' is read as 4 columns"),
        ("1,5, 2,5\n", [[1, 5, 2, 5]], "line 1: '1,5' is read as two numbers"),
        ("Case 3\n\nload\nkN\n1,5\n", [[1.5]], "line 1 ('Case 3'), line 3 ('load'), line 4 ('kN')"),
        ("Case 3,\n,b\n0,1.5\n", [[1.5]], "starts in line 3"),
        ("node,b\n,kN\n0,1.5\n", [[0, 1.5]], "line 2 (',kN')"),
    ],
)
def test_a_reading_that_may_be_wrong_is_pointed_out_with_its_line(text, values, remark, capsys):
    assert arrays(text)["b"].tolist() == values and remark in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('load\n"1,500"\n"1,234,567"\n', "line 3: '1,234,567' seems to have commas between thousands"),
        ('load\n2.5\n"1,500"\n', "line 3: '1,500' seems to have commas"),
        ("1\t2.5\n1,500\t2\n", "line 2: '1,500' seems to have commas"),
        ("1;2\n12,34,567;2\n", "line 2: '12,34,567' seems to have commas"),
        ("load\n1,234.5\n2,345.5\n", "line 2: '1,234.5' seems to have commas"),
        ("1;2\n3;1.234,5\n", "line 2: '1.234,5' seems to have points"),
        ("1;2\n1 500;2\n", "line 2: '1 500' seems to have blanks"),
        ("load\n1 500\n2 250\n", "line 2: '1 500' seems to have blanks"),
        *(
            (f"load\n1\n1{mark}234{mark}567\n", "line 3: .*between thousands")
            for mark in ".'_\xa0\u202f\u2019"
        ),
        ('1.5,2\n"1,5",2\n', "line 2: '1,5' has a comma"),
        ("a,b\n1,2\n3\n", "line 3: '3' has 1 fields instead of 2"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4: 'Total' is not a number"),
        ("load,note\n1,left\n2,right\n", "line 2: 'left' is not a number"),
        ("load\n1\nkN\n2\n", "line 3: 'kN' is not a number"),
        ("(1+2j)\n(3+4j)\nend\n", "line 3: 'end' is not a number"),
        ("load\n1\n12%\n", "line 3: '12%'"),
        ("load\n1\n#DIV/0!\n", "line 3: '#DIV/0!'"),
        ("1\n-1.#IND\n", "line 2: '-1.#IND' is not a number"),
        ("1\t2\t3\n4\t\t6\n", "line 2: some of its cells are empty"),
        ("Case A\nload\n1.5 kN\n2.5 kN\n", r"line 3 starts with '1.5 kN'"),
    ],
)
def test_a_refusal_names_the_line(text, cause):
    with pytest.raises(BadFile, match=cause):
        arrays(text)


def test_a_total_below_the_rows_is_traced_to_its_line(tmp_path):
    (tmp_path / "b").write_text("load\n1\n2\n\n3\n")
    with pytest.raises(ValueError, match="3 x 1, but the matrix has 2 rows; .* from line 2 to line 5"):
        read_vectors(tmp_path / "b", 2)


MARKET = "%%MatrixMarket matrix coordinate integer general\n% notes\n2 2 2\n1 1 1\n\n2 2 7\n"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("%%", "Stiffness\n%%", "line 1: 'Stiffness' stands before"),
        ("integer", "whole", "line 1: its banner"),
        ("2 2 2", "2,000 2,000 2", "line 3: its line of sizes"),
        ("2 2 7", "2 3 7", "line 6: the column index 3"),
        ("2 2 7", "2 2 7,000", "line 6: '7,000' is not a number"),
        ("2 2 7", "2 2 7 000", "line 6: .* 4 fields"),
        ("2 2 7", "2 2 7\n1 2 1", "line 7 is one too many"),
        ("2 2 7", "", "truncated after line 4"),
    ],
)
def test_matrix_market_names_the_line(old, new, cause):
    with pytest.raises(BadFile, match=cause):
        arrays(MARKET.replace(old, new))


def test_a_point_in_an_integer_matrix_is_pointed_out(capsys):
    assert arrays(MARKET.replace("7", "7.500"))["A"].data.tolist() == [1, 7.5]
    assert "line 6 is read as 7.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "change", "cause"),
    [
        (4, lambda card: card.replace(b"5I2", b"5A2"), "its Fortran format"),
        (6, lambda card: b" 1" + card[2:], "the starts of its rows or columns"),
        (8, lambda card: b"9" + card[1:], "the row index 9"),
        (10, lambda card: card.replace(b".", b",", 1), "'.*,.*' is not a number"),
        (11, lambda card: card[:46], ".* has 2 values instead of 3"),
    ],
)
def test_harwell_boeing_names_the_line(line, change, cause):
    cards = boeing(REAL, "RUA").split(b"\n")
    cards[line - 1] = change(cards[line - 1])
    with pytest.raises(BadFile, match=f"^line {line + 1}: {cause}"):
        arrays(b"\n".join([*cards[:3], b"", *cards[3:]]))


def test_a_line_beyond_the_last_section_is_pointed_out(capsys):
    text = boeing(REAL, "RUA")
    assert np.array_equal(arrays(text + b" 1.5\n")["A"].toarray(), REAL)
    assert f"line {len(text.splitlines()) + 1} ('1.5')" in capsys.readouterr().err


def test_notes_in_an_archive_are_passed_over_but_a_bad_load_is_not():
    members = {"m/m.mtx": matrix_market(REAL), "m/notes": b"Sizes\n7 7\nby a mesher\n"}
    assert list(arrays(tar(**members))) == ["m"]
    with pytest.raises(BadFile, match="m_b.csv: line 3"):
        arrays(tar(**members, **{"m/m_b.csv": b"load\n1\nTotal\n"}))
