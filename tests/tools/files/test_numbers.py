"""Fortran's formats, and the columns of a spreadsheet."""

import numpy as np
import pytest

from pcstrum._tools.files import columns
from pcstrum._tools.files.contents import BadFile
from pcstrum._tools.files.fortran import formats_in
from pcstrum._tools.files.harwell_boeing import _section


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
