"""Text tables as people and programs write them."""

import bz2
import csv
import gzip
import io
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.matrices import rng, values_in

from nlrm_cli import InputError, OptionError, read_matrix

NUMBERS = [[1.5, 20, 3], [4, 0.25, 6], [9, 8, 7.75]]
BARE = "1.5,20,3\n4,0.25,6\n9,8,7.75\n"
LABELLED = "id,a,b,c\nx,1.5,20,3\ny,4,0.25,6\nz,9,8,7.75\n"


def read(content, **options):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_matrix("t.csv", **options)


def names(labels):
    return labels and list(labels)


LABELLED_FORMS = {
    "plain": LABELLED,
    "tabs": LABELLED.replace(",", "\t"),
    "spaces": LABELLED.replace(",", "   "),
    "bars": LABELLED.replace(",", "|"),
    "padded": LABELLED.replace(",", ", "),
    "decimal commas": LABELLED.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + LABELLED.replace(",", ";"),
    "windows": LABELLED.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": LABELLED.replace("\n", "\r"),
    "utf-16": LABELLED.encode("utf-16"),
    "utf-16 unmarked": LABELLED.encode("utf-16-le"),
    "no last newline": LABELLED.strip(),
    "trailing separator": LABELLED.replace("\n", ",\n"),
    "empty rows": LABELLED.replace("\ny", "\n\n,,,\ny") + ",,,\n\n",
    "title": "Counts, spring survey\n\n" + LABELLED,
    "padded title": "Counts,,,\n" + LABELLED,
    "comments": "# made by hand\n# units: none\n" + LABELLED + "# end\n",
    "commented header": "#" + LABELLED,
    "header one short": LABELLED[3:],
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in LABELLED.split()),
    "margin": "".join(f",{line}\n" for line in LABELLED.split()),
    "labels last": "a,b,c,id\n1.5,20,3,x\n4,0.25,6,y\n9,8,7.75,z\n",
    "gzip": gzip.compress(LABELLED.encode()),
    "bzip2": bz2.compress(LABELLED.encode()),
    "xz": lzma.compress(LABELLED.encode()),
}


@pytest.mark.parametrize("form", LABELLED_FORMS)
def test_each_way_of_saving_gives_the_same_table(form):
    table = read(LABELLED_FORMS[form])
    assert table.data.tolist() == NUMBERS
    assert (names(table.row_labels), names(table.column_labels)) == (list("xyz"), list("abc"))


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("named", [False, True])
def test_what_pandas_writes_is_read_or_asked_about(header, index, named):
    frame = pd.DataFrame(rng().random((12, 6)))
    frame = frame.rename(index="r{}".format, columns="c{}".format) if named else frame
    frame.to_csv("t.csv", header=header, index=index)
    if not named and header != index:  # a bare 0, 1, 2, ... could be data
        with pytest.raises(InputError, match="header=False" if header else "row_labels=False"):
            read_matrix("t.csv")
    else:
        assert (values_in("t.csv") == frame.to_numpy()).all()
    assert (values_in("t.csv", header=header, row_labels=index) == frame.to_numpy()).all()


@pytest.mark.parametrize("seed", range(150))
def test_tables_round_trip_through_random_dialects(seed):
    random = rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    m, n = random.integers(3, 9, 2)
    header = one_of(False, True)
    fields = one_of(0, 1, 2)
    a = np.round(random.random((m, n)) * one_of(1, 900), one_of(2, 4))
    a[-1, -1] = 0.25  # no other reading of its decimal mark
    a[random.integers(1, m - 1), random.integers(1, n)] = one_of(np.nan, 0)
    delimiter = one_of(*",;\t|")
    missing = one_of("", "NA", "NaN", "#N/A")
    decimal = one_of(".", "." if delimiter == "," else ",")
    words = ["Größe", 'a,"b"', "two words", "semi;colon", "[red]", "line\nbreak", "plain"]
    rows = [[f"{one_of(*words)} {i}" for _ in range(fields)] for i in range(m)]
    columns = [f"{one_of(*words)} {j}" for j in range(n)]

    text = io.StringIO()
    ending = one_of("\n", "\r\n")
    quoting = one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    text.write(one_of("", f"# a comment{ending}"))
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([["name"] * fields + columns] * header)
    for labels, row in zip(rows, a.tolist(), strict=True):
        writer.writerow(
            labels + [repr(x).replace(".", decimal).replace("nan", missing) for x in row]
        )
    content = text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    table = read(one_of(bytes, gzip.compress)(content))

    np.testing.assert_array_equal(table.data, a)
    assert names(table.column_labels) == (columns if header else None)
    assert names(table.row_labels) == ([" | ".join(row) for row in rows] if fields else None)


def test_a_row_that_starts_with_a_missing_mark_is_kept():
    np.testing.assert_array_equal(read("1,2\n#N/A,4\n5,1\n").data, [[1, 2], [np.nan, 4], [5, 1]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"1,234.5",2\n"2,000,000",1\n', [[1234.5, 2], [2e6, 1]]),
        ("1.234,5;2\n2.000.000;1\n", [[1234.5, 2], [2e6, 1]]),
        ("1 234,5;2\n7;1e-3\n", [[1234.5, 2], [7, 0.001]]),
        ("5\n7\n6\n", [[5], [7], [6]]),
        ("5,7,6\n", [[5, 7, 6]]),
    ],
)
def test_numbers_are_read_as_they_were_meant(text, expected):
    assert read(text).data.tolist() == expected


def test_a_number_with_two_readings_is_asked_about():
    text = "a;b\n1,234;5\n7;2,500\n"
    with pytest.raises(InputError, match=r"line 2: '1,234' .* decimal="):
        read(text)
    assert [read(text, decimal=mark).data[0, 0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("slip", ["1O", "x", "3..5", "12%"])
def test_one_slip_is_an_error_and_never_a_label(row, column, slip):
    cells = [line.split(",") for line in BARE.split()]
    cells[row][column] = slip
    with pytest.raises(InputError, match=f"line {row + 1}, column {column + 1}: '{slip}' is not"):
        read("\n".join(map(",".join, cells)))


def test_a_fault_far_down_is_placed_by_its_line_in_the_file():
    with pytest.raises(InputError, match="line 200003 has 2 cells"):
        read("# note\n\n" + "1.5,2.5,0.5\n" * 200_000 + "1,2\n")


def test_years_as_a_header_are_taken_or_asked_about():
    body = "north,5,1,9\nsouth,2,8,3\nwest,7,7,1\n"
    assert names(read(",2019,2020,2021\n" + body).column_labels) == ["2019", "2020", "2021"]
    with pytest.raises(InputError, match="header=True or header=False"):
        read("region,2019,2020,2021\n" + body)
    assert read("region,2019,2020,2021\n" + body, header=True).shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("country,1990,2000,2005\nUS,1,5,3\nUK,4,2,6\nDE,7,8,2\n", "header="),
        (",101,205,150\n7157,1,5,2\n672,4,2,8\n1956,3,1,2\n", "header="),
        ("time,10,5,7\npeople,4,2,9\nday,3,1,2\n", "header="),
        ("Absorbance data\n0.5 2 1\n0.2 1 4\n0.7 3 2\n", "skip_lines"),
        ("g;a;b\nx;1.200;3.400\ny;5.100;2.250\n", "decimal="),
        ("site,Pb,Zn,As\ng1,1,2,ND\ng2,3,4,ND\ng3,5,1,0.7\n", "missing_marks"),
    ],
)
def test_a_table_with_two_readings_names_the_option_that_decides(text, option):
    with pytest.raises(InputError, match=option):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("dose,0.1,1,10,100\nx,1,5,3,9\ny,4,2,6,1\n", "could be a header"),
        ("shop,1692,1526,1888\nx,1,5,3\ny,4,2,6\nz,2,2,1\n", "could be a header"),
        (",ctl,ctl,trt\n,1,2,1\nx,1,5,3\ny,4,2,6\nz,2,2,1\n", "has no label"),
        ("x,,,\ny,1,7,3\nz,4,6,5\n", "skipped as a title"),
        ("1,7,3\n,,\n4,6,5\n", "only empty cells"),
    ],
)
def test_a_doubtful_row_gets_a_warning(text, warning):
    assert warning in read(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("# counts per cell\n1.5 20\n4 0.25\n9 8\n", None),
        ("# run\n1.5 20\n4 0.25\n9 8\n", None),
        ("# name: a\n# rows: 3\n# 3 2\n 1.5 20\n 4 0.25\n 9 8\n", None),
        ("1.5,20\n# 6,6\n4,0.25\n9,8\n", None),
        ("P1 1.5 20\nP2 4 0.25\nP3 9 8\n", None),
        ("# a b\n1.5 20\n4 0.25\n9 8\n", ["a", "b"]),
        ("uv index,NO\n1.5,20\n4,0.25\n9,8\n", ["uv index", "NO"]),
        (",kingdom,phylum,genus,a,b\no1,B,F,x,1.5,20\no2,B,G,y,4,0.25\no3,A,H,z,9,8\n", ["a", "b"]),
        (
            "Hugo_Symbol\tEntrez_Gene_Id\ta\tb\nx\t71\t1.5\t20\ny\t6\t4\t0.25\nz\t19\t9\t8\n",
            ["a", "b"],
        ),
        ('"520" "400"\n"71" 1.5 20\n"6" 4 0.25\n"19" 9 8\n', ["520", "400"]),
    ],
)
def test_comments_and_labels_never_cost_or_add_a_number(text, columns):
    table = read(text)
    assert table.data.tolist() == [row[:2] for row in NUMBERS]
    assert names(table.column_labels) == columns


def test_a_users_own_marks_for_missing_are_holes():
    text = "site,Pb,Zn\nx,-999,n.d.\ny,3,n.d.\nz,5,0.7\n"
    table = read(text, missing_marks="n.d., -999").data
    np.testing.assert_array_equal(table, [[np.nan, np.nan], [3, np.nan], [5, 0.7]])


def test_a_word_that_could_title_labels_keeps_its_counts():
    assert read("doc,time,people\nx,2,0\ny,0,1\nz,2,5\n").shape == (3, 2)
    assert read("NO,NO2\n12.5,3\n11.2,5\n12.7,1\n").shape == (3, 2)


def test_truth_values_are_ones_and_zeros():
    assert read("a,b\nTrue,False\nFALSE,TRUE\n").data.tolist() == [[1, 0], [0, 1]]


def test_gct_keeps_both_label_columns_and_notices_a_cut():
    text = "#1.2\n2\t2\nName\tDescription\ts1\ts2\ng1\tna\t1\t2\ng2\t17\t3\t4\n"
    table = read(text)
    assert table.data.tolist() == [[1, 2], [3, 4]]
    assert table.row_labels.fields == (("g1", "g2"), ("na", "17"))
    with pytest.raises(InputError, match="declares 3 x 2"):
        read(text.replace("2\t2", "3\t2"))


def test_a_guessed_code_page_is_announced_and_can_be_overruled():
    content = LABELLED.replace("x", "Жук").encode("cp1251")
    assert "--encoding" in read(content).warnings[0]
    assert read(content, encoding="cp1251").row_labels[0] == "Жук"


def test_a_column_of_remarks_joins_the_labels():
    table = read("id,a,b,note\nx,1,2,\ny,5,3,checked\nz,2,2,\n")
    assert table.data.tolist() == [[1, 2], [5, 3], [2, 2]]
    assert (table.row_labels.titles, table.row_labels[1]) == (("id", "note"), "y | checked")


def test_a_total_row_is_pointed_out():
    assert "'Total'" in read(LABELLED + "Total,14.5,28.25,16.75\n").warnings[0]


def test_transposing_swaps_the_labels():
    table = read(LABELLED, transpose=True)
    assert (table.data.T.tolist(), names(table.row_labels)) == (NUMBERS, list("abc"))


def test_an_option_that_does_not_apply_is_refused():
    with pytest.raises(OptionError, match="`dataset` does not apply"):
        read(BARE, dataset="X")
