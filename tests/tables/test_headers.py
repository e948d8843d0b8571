"""Headers that are missing, commented out, or a cell short."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxbandit as jb

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(8, 2)).round(2), np.arange(8) % 2
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y})
NAMED = FRAME.set_axis([f"car {n}" for n in range(8)])


@pytest.fixture
def read(tmp_path):
    def read(text, label=None, **options):
        (tmp_path / "data").write_text(text)
        return jb.envs.Table(tmp_path / "data", label, quiet=True, standardize=False, **options)

    return read


def savetxt(**options):
    np.savetxt(out := io.StringIO(), FRAME, **options)
    return out.getvalue()


EXPORTS = {
    "savetxt": savetxt(header="a b y"),
    "savetxt with remarks": savetxt(header="noise 0.5 , seed 3\n\na b y", footer="end"),
    "savetxt for MATLAB": savetxt(header="a b y", comments="% "),
    "savetxt with tabs": savetxt(header="a\tb\ty", delimiter="\t"),
    "savetxt with commas": savetxt(header="a,b,y", delimiter=","),
    "R, some rows": FRAME.set_axis(np.arange(8) * 3).to_csv(sep=" ", index_label=False),
    "R, named rows": NAMED.to_csv(sep=" ", index_label=False, quoting=2),
    "R, tabs": NAMED.to_csv(sep="\t", index_label=False),
    "R, commas": NAMED.to_csv(index_label=False, quoting=2),
    "pandas, printed": FRAME.to_string(),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_is_read_whole(read, form):
    env = read(EXPORTS[form], "y", features="a,b", intercept=False)
    np.testing.assert_array_equal(env.contexts, X)
    np.testing.assert_array_equal(env.labels, Y)


@pytest.mark.parametrize("text", ["a y\n0.5 1 0\n1.5 2 1\n", "id,y\n7,1,0\n9,2,1\n"])
def test_a_header_that_lacks_a_name_is_not_shifted(read, text):
    with pytest.raises(jb.InputError, match="Row 2 has 3 cells"):
        read(text, "y")


@pytest.mark.parametrize(
    ("first", "rest"),
    [
        ("3,0,1,2", "1,0,2,3\n2,1,0,0\n"),
        ("3,0,3,3", "1,0,2,3\n0,1,2,3\n2,1,0,0\n"),
        ("1,2,0.5,7", "1,0,2,3\n2,1,0,0\n"),
        ("1,2,f,7", "1,0,m,3\n2,1,f,0\n"),
        ("2,1,u17,NA", "1,0,u3,3\n2,1,u9,0\n"),
        ("3,0,ann,5", "1,0,bob,1\n3,1,cy,2\n1,2,di,7\n"),
    ],
)
@pytest.mark.parametrize("roles", [{"label": 1}, {"rewards": [1, 2]}, {"rewards": "1,2"}])
def test_a_row_of_data_is_not_taken_for_the_header(read, first, rest, roles):
    text = f"{first}\n{rest * 9}"
    with pytest.raises(jb.InputError, match="header"):
        read(text, **roles)
    assert len(read(text, header=0, **roles).contexts) == text.count("\n")


@pytest.mark.parametrize("cell", ["#DIV/0!", "3?", "unknown"])
def test_a_spoilt_cell_does_not_make_a_row_the_header(read, cell):
    with pytest.raises(jb.InputError, match="looks like a row of data"):
        read(f"{cell},2,0,1\n" + "1,0,2,3\n2,1,0,0\nunknown,1,1,1\n" * 9, 2)


def test_a_header_of_numbers_is_kept_and_doubted_only_if_it_could_be_data(read, recwarn):
    numbered = FRAME.set_axis(range(3), axis=1)
    for text in (numbered.to_csv(), numbered.to_csv(index=False)):
        np.testing.assert_array_equal(read(text, 2).labels, Y)
    assert len(read("x,2,1\n" + "1,0,1\n2,1,0\n" * 4, rewards=[1, 2]).contexts) == 8
    assert len(read("21,20,19\n" + "1,0,1\n2,1,0\n" * 4, rewards=[20, 19]).contexts) == 8
    whole = numbered.round().astype(int).to_csv(index=False)
    read(whole, 2, header=1)
    assert not recwarn
    with pytest.warns(UserWarning, match="looks like a row of data.*--header 0.*--header 1"):
        np.testing.assert_array_equal(read(whole, 2).labels, Y)
    with pytest.warns(UserWarning, match="looks like a row of data"):
        read("about 3,2,1\n" + "1,2,1\n2,1,0\n" * 4, 2)
