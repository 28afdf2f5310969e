"""Cells that are not what they seem: errors, non-answers, labels, bounds, and headers in odd places."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import no_warnings, same
from tests.test_files import DATA, ROWS, sheet
from tests.test_tables import csv, read

AGREEMENT = ["Strongly disagree", "Disagree", "Agree", "Strongly agree"]


def column(cells, name="x", sep="\t", beside="1", **options):
    lines = [f"{name}{sep}other", *(f"{cell}{sep}{beside}" for cell in cells)]
    return read("\n".join(lines), **options)[name].tolist()


@pytest.mark.parametrize("error", ["#NULL!", "#DIV/0!", "#WERT!", "#¡VALOR!", "#ЗНАЧ!", "Err:502", "########"])
@pytest.mark.parametrize("na", [None, -99])
def test_a_spreadsheet_error_is_missing_in_text_and_in_numbers(error, na):
    with pytest.warns(bc.DataWarning, match="Spreadsheet errors.*'arm', 'x'"):
        table = read(f"arm,x\n{error},1.5\na,{error}\nb,2.5\n", na=na)
    assert table.isna().sum().tolist() == [1, 1]
    assert table["x"].sum() == 4


def test_error_cells_of_a_workbook_are_named():
    with pytest.warns(bc.DataWarning, match="'#DIV/0!' in 1 of the cells of 'y2'"):
        table = read(sheet([[], [None, *DATA], [None, 1, "#DIV/0!", "#N/A", 0], *([None, *row] for row in ROWS)]))
    assert table.isna().sum().tolist() == [0, 1, 1, 0]


def test_errors_in_a_frame_do_not_pass_for_a_level():
    arm = np.resize(["a", "b", "#REF!"], 120)
    assert bc.Model("y1 + y2 ~ arm", DATA.assign(arm=arm)).terms == ("Intercept", "arm[T.b]")
    with pytest.warns(bc.DataWarning, match="'#REF!' is a declared level"):
        bc.Model("y1 + y2 ~ arm", DATA.assign(arm=pd.Categorical(arm)))


def test_labels_with_a_hash_are_kept():
    labels = ["#1", "#FF0000", "#MeToo!", "##", "#REF"]
    with no_warnings():
        assert column(labels) == labels
        assert column(["#NULL!", "a"], na=[]) == ["#NULL!", "a"]


def ordinal(levels):
    answers = pd.Categorical.from_codes(np.arange(120) % len(levels), levels, ordered=True)
    return DATA.assign(y1=answers)


@pytest.mark.parametrize(
    "label", ["No opinion", "Don’t know", "8. Can't choose", "DK/NA", "Not sure", "N/A", "Weiß nicht", "Refused (vol.)"]
)
def test_a_non_answer_on_a_scale_is_pointed_out(label):
    for levels in ([*AGREEMENT, label], [label, *AGREEMENT]):
        with pytest.warns(bc.DataWarning, match="looks like no answer"):
            bc.Model("y1 + y2 ~ x1", ordinal(levels))


def test_a_non_answer_is_pointed_out_by_a_scan():
    found = bc.scan(ordinal([*AGREEMENT, "No opinion"]), "x1", n_jobs=1, progress=False)
    assert "'No opinion' is ranked among the categories of 'y1'" in found.warnings[0]


def test_a_code_far_outside_its_scale_is_pointed_out():
    with pytest.warns(bc.DataWarning, match="99 is ranked"):
        bc.Model("y1 + y2 ~ x1", DATA.assign(y1=np.resize([1, 2, 3, 99], 120)), family=("ordinal", "normal"))


@pytest.mark.parametrize(
    "levels",
    [
        [*AGREEMENT[:2], "No opinion", *AGREEMENT[2:]],
        ["Not sure", "Fairly sure", "Very sure"],
        ["No response", "Partial response", "Complete response"],
        ["Does not apply", "Applies somewhat", "Applies fully"],
        ["No teeth missing", "Some missing teeth", "All teeth missing"],
        ["Never refuses", "Refuses food at times", "Always refuses"],
        ["None", "Mild", "Severe"],
    ],
    ids=lambda levels: levels[0],
)
def test_real_answers_are_not(levels):
    with no_warnings():
        assert bc.Model("y1 + y2 ~ x1", ordinal(levels)).data["y1"].nunique() == len(levels)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("x", ["02134", "10001", "00501"]),
        ("x", ["7", "07", "007"]),
        ("x", ["1.1", "1.9", "1.10"]),
        ("x", ["1E5", "10E4", "2E3"]),
        ("x", ["101", "100", "1E2"]),
        ("well", ["1E5", "2E3", "3E1"]),
        ("icd_code", ["250.0", "250.00", "008.8"]),
        ("x", ["12345678901234567891", "12345678901234567892"]),
    ],
)
def test_labels_keep_their_spelling(name, cells):
    assert column(cells, name) == cells
    assert read(sheet([[name, "other"], *([cell, 1] for cell in cells)]))[name].tolist() == cells


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("month", ["01", "02", "12"]),
        ("x", ["1.10", "1.20", "1.35"]),
        ("x", ["1.1", "1.10", "1.05", "2"]),
        ("x", ["1E5", "1E6", "2.5E-3"]),
        ("x", ["5", "012", "1300"]),
        ("id", ["1.0", "2.0", "3"]),
        ("sample_weight", ["1.5", "1.50", "2"]),
    ],
)
def test_measurements_stay_numbers(name, cells):
    assert column(cells, name) == list(map(float, cells))


def test_padded_labels_still_serve_as_numbers():
    sites = np.resize([1, 2, 30], 120)
    table = read(csv(DATA.assign(site=[f"{site:03}" for site in sites])))
    for terms in ("site", "C(site)"):
        padded, plain = (bc.Model(f"y1 + y2 ~ {terms}", d).fit_mle() for d in (table, DATA.assign(site=sites)))
        same(padded.predict({"site": 2})["rho"], plain.predict({"site": 2})["rho"])
        same(padded.predict()["rho"], plain.predict(table)["rho"])


@pytest.mark.parametrize(
    ("cells", "options", "plain"),
    [
        (["1.250,5", "980", ">3.000"], {}, ["1250.5", "980", ">3000"]),
        (["1,250.5", "980", ">=3,000"], {}, ["1250.5", "980", ">=3000"]),
        (["1.250", "980", ">3.000"], {"decimal": ","}, ["1250", "980", ">3000"]),
        (["1.250", "980", ">3.000"], {"beside": "0,5"}, ["1250", "980", ">3000"]),
        (["1.25", "2.5", ">3.125"], {}, ["1.25", "2.5", ">3.125"]),
        (["<0,5", "<0,5", "≤0,5", "1,250"], {}, ["<0.5", "<0.5", "≤0.5", "1.250"]),
        (["ND", "< LOD", "ND", "1,5", "<0,5"], {}, ["ND", "< LOD", "ND", "1.5", "<0.5"]),
        (["n.d.", "n.d.", "n.d.", "1,5"], {}, ["n.d.", "n.d.", "n.d.", "1.5"]),
        (["<1,000", "1,000-5,000", ">5,000"], {}, ["<1,000", "1,000-5,000", ">5,000"]),
        (["<1,000", "≥1,000", "<1,000"], {}, ["<1,000", "≥1,000", "<1,000"]),
        (["0", "<1,000", "1,000 to 5,000"], {}, ["0", "<1,000", "1,000 to 5,000"]),
    ],
)
def test_bounds_follow_the_files_number_format(cells, options, plain):
    with no_warnings():
        assert column(cells, **options) == plain


def test_a_bound_that_nothing_settles_is_read_to_suit_its_column():
    with pytest.warns(bc.DataWarning, match=">3.000 was read as having a thousands separator.*decimal='.'"):
        assert column(["1250", "980", ">3.000"]) == ["1250", "980", ">3000"]


BODY = csv(DATA.assign(arm=np.resize(["a", "b"], 120)), header=False)
HEADER = "y1,y2,x1,x2,arm\n"
FILES = {
    "unnamed columns": "y1,y2,x1,x2" + "," * 6 + "\n" + BODY.replace("\n", ",p,q,r,s,t\n"),
    "a wide comment": "# made by a, b, c, d, e, f and g\n" + HEADER + BODY,
    "settings": "Device,A,Mode,fast,on\nOperator,Ann,Room,east,off\nDate,2024-01-31\n\n" + HEADER + BODY,
}


@pytest.mark.parametrize("form", FILES)
def test_the_header_is_found(form):
    same(read(FILES[form])[list(DATA)], DATA)


def test_a_header_may_begin_with_a_hash():
    rows = "s1\tgut\ns2\tskin\ns3\tgut\n"
    for header in ("#SampleID\tsite\n", "#SampleID\tsite\n#q2:types\tcategorical\n"):
        assert read(header + rows)["#SampleID"].tolist() == ["s1", "s2", "s3"]


def test_numbered_headings_below_a_title_are_the_header():
    rows = "".join(f"place {k},{2000 + k},{2040 - k},{k * 300}\n" for k in range(9))
    with no_warnings():
        assert list(read("Exports,in tonnes\nplace,2019,2020,2021\n" + rows)) == ["place", "2019", "2020", "2021"]
