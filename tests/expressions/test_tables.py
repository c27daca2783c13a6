"""Tables as people save them."""

import io

import numpy as np
import pytest

import lmidsl as lm

pd = pytest.importorskip("pandas")
LOADS = pd.DataFrame({"load": np.sin(np.arange(12.0)), "price": np.cos(np.arange(12.0))})


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("read", [lm.Sampled, lambda table: lm.Wasserstein(table, radius=0.1)])
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (csv(LOADS.to_csv()), '"Unnamed: 0".*numbers the rows.*index_col'),
        (LOADS.assign(sample=range(5, 17)), '"sample".*numbers the rows'),
        (csv("date,load\n20240130,1.5\n20240131,2.5"), '"date".*dates.*set_index'),
        (csv("when,load\n20240131,1.5\n20240201,2.5"), '"when".*dates'),
        (csv("Year,load\n2021,1.5\n2022,2.5"), '"Year".*dates'),
        (csv("day,load\n2024-01-01,1.5\n2024-01-02,2.5"), '"day".*dates'),
        (csv("at,load\n2024-01-01,1.5", parse_dates=["at"]), '"at".*dates'),
        (csv("load;price\n1,5;2\n2,5;3", sep=";"), '"load".*decimal=","'),
        (csv("load;price\n1.5;2\n2.5;3"), "sep=';'"),
        (csv("day;load;price\nMo;1,5;2,25\nTu;2,5;3,75"), "sep=';'"),
        (csv("day,load\nMo,1.5\nTu,2.5\nTotal,4", index_col=0), "last row.*total.*iloc"),
        (pd.concat([LOADS, LOADS.sum().to_frame().T], ignore_index=True), "last row.*total"),
        (csv("load,price\n1,-\n2,3"), '"price".*"-".*na_values'),
        (csv("load,price\n1,3 EUR\n2,3"), '"price".*text.*"3 EUR"'),
        (
            pd.DataFrame({"load": [1, 2], "price": [None, 3]}, dtype=object),
            '"price".*lacks a value',
        ),
        (csv("load,price\n1,\n2,3", dtype_backend="numpy_nullable"), '"price".*lacks a value'),
        ("loads.csv", "Read the file first"),
    ],
)
def test_a_refusal_names_the_column_the_cause_and_the_cure(read, table, words):
    with pytest.raises(lm.ModelError, match=words):
        read(table)


@pytest.mark.parametrize(
    "table", [LOADS, LOADS.convert_dtypes(), LOADS.astype(object), csv(LOADS.to_csv(), index_col=0)]
)
def test_a_table_of_numbers_is_taken_whole(table):
    assert np.allclose(lm.assess({})[lm.E(lm.Sampled(table))], LOADS.mean())


def test_counts_may_add_up_and_a_heading_may_have_a_bar():
    table = pd.DataFrame({"on|off": [0, 1, 0, 1, 2]}, index=list("abcde"))
    assert lm.assess({})[lm.E(lm.Sampled(table))] == pytest.approx([0.8])
