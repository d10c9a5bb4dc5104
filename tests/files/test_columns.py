import numpy as np
import pytest

from qalgos import InputError, QalgosWarning
from qalgos.files import read_matrix, read_system, read_vector
from qalgos.files.tables import Dialect, read_sheet
from qalgos.inputs.text import Typed

A = [[2, 1], [-1, 3]]


def typed(text):
    return Typed("table", text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "2,1,p\n-1,3,q",
        "2 p 1\n-1 q 3",
        "Run 7\nx;y;name\n2,0;1;p\n-1;3;q",
        "id,name,x,y\n1,p,2,1\n2,q,-1,3",
        ",name,x,y\n0,p,2,1\n1,q,-1,3",
        "name,x,y,remarks\np,2,1,fixed; see above\nq,-1,3,",
        "name,x,y,remarks\np,2,1,\nq,-1,3,",
        "name,x,y,Notes\np,2,1,2nd try\nq,-1,3,T = 300 K",
        "comment\tx\ty\tnode\nleft, fixed\t2\t1\tp\n\t-1\t3\tq",
        "x,y,note\np,2,1,ok\nq,-1,3,ok",
    ],
)
def test_names_and_remarks_in_any_column(text):
    found = read_matrix(typed(text))
    np.testing.assert_array_equal(found, A)
    assert found.index == ("p", "q")


def test_augmented_and_vector_tables():
    found, b = read_system(typed("x,y,b,name,note\n2,1,5,p,\n-1,3,7,q,measured"))
    assert (found.tolist(), b.tolist()) == (A, [5, 7])
    for rhs in ("7,q\n5,p", "value,name,unit\n7,q,kN\n5,p,kN"):
        assert read_system(typed("p,2,1\nq,-1,3"), typed(rhs))[1].tolist() == [5, 7]


def test_a_sheet_with_remarks():
    rows = [["x", "y", "name", "remarks"], [2.0, 1.0, "p", "ok"], [-1.0, 3.0, "q", ""]]
    table = read_sheet(list(enumerate(rows, 1)), Dialect())
    assert (table.values.tolist(), table.rows, table.columns) == (A, ["p", "q"], ["x", "y"])


def test_remarks_without_their_heading_draw_a_warning():
    with pytest.warns(QalgosWarning, match="Column 4.*left out"):
        assert read_matrix(typed("p,2,1,fixed end\nq,-1,3")).tolist() == A


@pytest.mark.parametrize("cells", ["l.5|O.2", "5 kg|7 kg", "5|seven", "~5|~7", "1O|2O", "?|?"])
def test_mistyped_numbers_are_never_dropped(cells):
    with pytest.raises(InputError, match=r"line \d"):
        read_system(typed("p,2,1,{}\nq,-1,3,{}".format(*cells.split("|"))))


def test_errors_advise_only_options_that_the_caller_has(cli, tmp_path):
    (numbered := tmp_path / "u.csv").write_text("0,1\n0,1\n1,0")
    assert "--no-header" in cli("solve", numbered).stderr
    assert cli("solve", numbered, "--header", "--dry-run").exit_code == 0
    assert "--" not in cli("phase", numbered).stderr.partition("ambiguous")[2]
    np.savez(several := tmp_path / "several.npz", u=[0, 1, 0, 1], v=[1, 2])
    assert "sheet" not in cli("period", several).stderr
    assert "--rhs-sheet" in cli("solve", "2 1; 1 3", several).stderr
    with pytest.raises(InputError, match="pass sheet="):
        read_vector(several)
    assert read_vector(several, sheet="v").tolist() == [1, 2]
    assert read_matrix(typed("1,2340\t2\n3\t4"))[0, 0] == 1.234
