"""Dense SDPA, and the extensions of both formats that change what a file means."""

import numpy as np
import pytest

import lmidsl as lm

SPARSE = "1\n1\n-1\n1\n0 1 1 1 0.5\n1 1 1 1 1\n"
#: x + y with xy >= 1 and x >= 2.
DENSE = """2 = mDIM
2 = nBLOCK
(2, -1)
{1, 1}
{ { {0, -1}, {-1, 0} } {2} }
{ { {1, 0}, {0, 0} } {1} }
{ { {0, 0}, {0, 1} } {0} }
"""


def read(folder, name, text):
    (folder / name).write_text(text)
    return lm.read(folder / name)


@pytest.mark.parametrize(
    "heading",
    [
        "*INTEGER",
        "*INTEGERS*",
        "** Integer section **",
        "*INT",
        '"integer variables:',
        "*Binary",
        "*INTEGER_SECTION",
        "* these must be integers",
        "*INTEGER *1",
    ],
)
def test_an_integer_section_is_refused_under_any_heading(heading, tmp_path):
    with pytest.raises(lm.FormatError, match="line 7: integer variables"):
        read(tmp_path, "a.dat-s", f"{SPARSE}{heading}\n*1\n")


def test_a_comment_may_speak_of_integers(tmp_path):
    program = read(tmp_path, "a.dat-s", f"* the relaxation of an integer program\n{SPARSE}")
    assert program.solve().objective == pytest.approx(0.5)


@pytest.mark.parametrize("dropped", ["", "{},()"])
def test_dense_sdpa(dropped, tmp_path):
    text = DENSE.translate(str.maketrans(dropped, " " * len(dropped)))
    found = read(tmp_path, "a.dat", text).solve().variables["x"]
    np.testing.assert_allclose(found, [2, 0.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("{0, -1}", "{0, -3}", "line 5.*not symmetric"),
        ("{0} }", "}", "line 7.*cut short"),
        ("{2}", "{2,5}", "line 7.*decimal comma"),
        ("{2}", "{two}", "line 5.*'two'"),
    ],
)
def test_a_damaged_dense_file(old, new, cause, tmp_path):
    with pytest.raises(lm.FormatError, match=cause):
        read(tmp_path, "a.dat", DENSE.replace(old, new))


@pytest.mark.parametrize("keyword", ["PSDVARRANK1", "PSDCONRANK1", "POW*CONES", "INT", "NOVEL"])
def test_an_unsupported_cbf_keyword_is_named(keyword, tmp_path):
    with pytest.raises(lm.FormatError, match="line 5.*not supported") as caught:
        read(tmp_path, "a.cbf", f"VER\n2\nOBJSENSE\nMIN\n{keyword}\n1\n0\n")
    assert keyword in str(caught.value)
