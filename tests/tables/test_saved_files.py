"""A file gives the same numbers however it was saved, or a message that settles it."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import jaxbandit as jb
from jaxbandit.experiments.identity import describe

HEADER = ["age", "income", "région", "treatment"]
rng = np.random.default_rng(0)
AGE, INCOME = rng.integers(20, 60, 30), rng.uniform(500, 90_000, 30).round(2)
REGION, LABEL = rng.choice(["Nord", "Süd, Ost"], 30), rng.choice(["Drug A", "NA", "None"], 30)
ROWS = [
    [int(a), float(b), str(c), str(d)]
    for a, b, c, d in zip(AGE, INCOME, REGION, LABEL, strict=True)
]


def text(rows=ROWS, header=HEADER, number=str, **dialect):
    out = io.StringIO()
    cells = [[number(x) if isinstance(x, float) else x for x in row] for row in rows]
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows([header, *cells])
    return out.getvalue()


def european(value, thousands=""):
    return f"{value:,.2f}".translate({ord(","): thousands, ord("."): ","})


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(out)
    return out.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, label="treatment", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jb.envs.Table(path, label, quiet=True, **options)

    return read


CLEAN, FRAME = text(), pd.DataFrame(ROWS, columns=HEADER)
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 3),
    "CRLF": text(lineterminator="\r\n"),
    "CR": text(lineterminator="\r"),
    "decimal commas": text(delimiter=";", number=european),
    "quoted decimal commas": text(number=european),
    "thousands points": text(delimiter=";", number=lambda x: european(x, ".")),
    "thousands spaces": text(delimiter=";", number=lambda x: european(x, "\u202f")),
    "thousands commas": text(number="{:,.2f}".format),
    "currency": text(number="${:,.2f}".format),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,\n", 4) + "\n\n",
    "title": "Trial 7, by site\n\nLabel:,treatment\n" + CLEAN,
    "padded title": "Trial 7;;;\n;;;\n" + text(delimiter=";", number=european),
    "group names": "about,about,place,outcome\n" + CLEAN,
    "separator line": "sep=|\n" + text(delimiter="|"),
    "names": text(header=[" Age", "INCOME ", "Région", " Treatment "]),
    "labels": CLEAN.replace("Drug A", " drug  a ", 2).replace("None", "NONE.", 1),
    "space after commas": "\n".join(", ".join(f'"{x}"' for x in row) for row in [HEADER, *ROWS]),
    "index": FRAME.to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R's row numbers": text([[n + 1, *row] for n, row in enumerate(ROWS)]),
    "trailing commas": text([[*row, ""] for row in ROWS]),
    "totals": CLEAN + "Total,1000.5,,x\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(table=CLEAN),
    "Parquet": FRAME.astype({"région": "category"}).to_parquet(),
    "xlsx": workbook(notes=[["By site"]], data=[["Trial"], *[[None, *x] for x in [HEADER, *ROWS]]]),
    "xlsx of text": workbook(data=[HEADER, *[list(map(str, row)) for row in ROWS]]),
}
RUSSIAN = "x,treatment\n1,один\n2,два\n".encode("cp1251")
TWO_SHEETS = workbook(
    old=[["x", "treatment"], [1, "a"]], new=[["x", "treatment"], [3, "a"], [4, "b"]]
)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_is_the_same_experiment(read, form):
    env = read(SAVED[form])
    scaled = [(x - x.mean()) / x.std() for x in (AGE, INCOME)]
    expected = np.column_stack([*scaled, REGION == "Nord", REGION != "Nord", np.ones(30)])
    np.testing.assert_allclose(env.contexts, expected, atol=1e-14)
    np.testing.assert_array_equal(np.array(["Drug A", "NA", "None"])[env.labels], LABEL)
    assert describe(env) == describe(jb.envs.Table(FRAME, "treatment", quiet=True))


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("Windows-1252", "read as Windows-1252"),
        ("title", "header is row 4; skipped 2 rows"),
        ("totals", "Left out row 32, which is headed 'Total'"),
        ("labels", "'drug a' as 'Drug A'"),
        ("xlsx", "Read the sheet 'data'"),
    ],
)
def test_what_was_done_to_a_file_is_said(read, form, said):
    assert said in str(read(SAVED[form]))


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("x;treatment\n1.234;a\n2.500;b\n", "decimal='.'", {"decimal": "."}, [1.234, 2.5]),
        ("x;treatment\n1.234;a\n950;b\n", "decimal=','", {"decimal": ","}, [1234, 950]),
        ("x\ttreatment\n1.234\ta\n950\tb\n", "decimal=','", {"decimal": ","}, [1234, 950]),
        ('x,treatment\n"1,234",a\n950,b\n', "such as 1,234", {"decimal": "."}, [1234, 950]),
        (RUSSIAN, "Line 2 .*--encoding", {"encoding": "cp1251"}, [1, 2]),
        ("x~treatment\n1~a\n2~b\n", "set delimiter", {"delimiter": "~"}, [1, 2]),
        ("1.5,a\n2.5,b\n", "option header", {"header": 0, "label": 2}, [1.5, 2.5]),
        (TWO_SHEETS, "old, new.*--sheet", {"sheet": "New"}, [3, 4]),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    read, content, message, options, values
):
    with pytest.raises(jb.InputError, match=message):
        read(content)
    assert read(content, standardize=False, **options).contexts[:, 0].tolist() == values


def test_one_column_settles_the_decimal_mark_of_another(read):
    env = read("x;y;z;treatment\n1.234;0,5;5%;a\n950;2;12,5 %;b\n", standardize=False)
    assert env.contexts[:, :3].tolist() == [[1234, 0.5, 0.05], [950, 2, 0.125]]


def test_a_value_is_not_taken_for_the_header(read):
    with pytest.raises(jb.InputError, match="Choose from: sex, group"):
        read("sex,group\n" + "f,treatment\nm,control\n" * 5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("x,treatment\n", "no rows of data"),
        ("x,treatment\n1,a\n\n \n2,b,c\n3,a\n", "Row 5 has 3 cells, and the header has 2"),
        ("x,y,treatment\n1,2,a\n3,4,b\n5,", "Row 4 has 2 cells"),
        ("x,treatment\n\n1,a\n \n2,b\nten,a\n", "row 6 has 'ten'"),
        ('x,treatment\n1,a\n2,b\n3,"a\n4,b\n5,a\n', "Row 4 opens a quote"),
        ("x,treatment\nmg,name\n1,a\n2,b\n3,a\n4,b\n", "row 2 has 'mg'.*units"),
        ("treatment,treatment\na,b\nb,a\n", "columns 1 and 2 both"),
        ("x,treatment\n1,é\n".encode() + "2,é\n".encode("cp1252"), "Line 3 is not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be unpacked"),
        (zipped(a=CLEAN, b=CLEAN), "archive of 2 files"),
        (SAVED["Parquet"][:-20], "not a sound Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "format is none that can be read"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(jb.InputError, match=f"table.csv: .*{message}"):
        read(content)
