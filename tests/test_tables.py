"""A file as people really save it gives the same fit as the clean one, or a message that names the cause."""

import gzip
import io
import unicodedata

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayescorr as bc

FORMULA = "bill_length_mm + bill_depth_mm ~ body_mass_g + sex + région + tagged"
CLEAN = (
    bc.datasets.load("penguins")[::2]
    .assign(
        région=lambda d: d["island"].replace("Dream", "Rêve"), tagged=lambda d: np.where(d["year"] == 2008, "yes", "no")
    )
    .drop(columns=["island", "year"])
)


def csv(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False} | options)


def grouped(mark):
    return CLEAN.assign(
        body_mass_g=CLEAN["body_mass_g"].map(lambda g: f"{g:,.0f}".replace(",", mark), na_action="ignore")
    )


def spelled(yes, no):
    return CLEAN.assign(tagged=[(yes if t == "yes" else no)[k % 2] for k, t in enumerate(CLEAN["tagged"])])


def workbook(sheets, **options):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, **{"index": False} | options)
            if options.get("startrow"):
                writer.sheets[name]["A1"] = "Penguins, 2007 to 2009"
    return buffer.getvalue()


FORMS = {
    "plain": csv(),
    "tabs": csv(sep="\t"),
    "gzip": gzip.compress(csv().encode()),
    "byte-order mark": csv().encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": csv().encode("utf-16-le"),
    "cp1252": csv().encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", csv()),
    "full-width letters": csv().replace("female", "ｆemale", 1),
    "windows lines": csv(lineterminator="\r\n"),
    "old mac lines": csv(lineterminator="\r"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands commas": csv(grouped(",")),
    "thousands points": csv(grouped("."), sep=";", decimal=","),
    "thousands spaces": csv(grouped("\u202f"), sep=";", decimal=","),
    "separator hint": "sep=;\n" + csv(sep=";"),
    "title": "Penguins, 2007 to 2009\n\n" + csv(),
    "title with empty cells": "Penguins,,,,,,,\n,,,,,,,\n" + csv(),
    "comment": "# exported today\n" + csv(),
    "empty rows": csv().replace("\nGentoo", "\n\n,,,,,,,\nGentoo") + "\n\n",
    "padding": csv().replace(",", " , "),
    "trailing separators": csv().replace("\n", ",\n"),
    "all quoted": csv(quoting=1),
    "NA": csv(na_rep="NA"),
    "N/A": csv(na_rep="N/A"),
    "dot": csv(na_rep="."),
    "Yes and NO": csv(spelled(("Yes", "YES"), ("NO", "no"))),
    "TRUE and false": csv(spelled(("TRUE", "true"), ("false", "False"))),
    "write.csv row names": csv(index=True, index_label=""),
    "write.table row names": csv(index=True, index_label=False, sep=" ", na_rep="NA"),
    "total row": csv() + "Total,7000,3000,,700000,,,\n",
    "xlsx": workbook({"data": CLEAN}),
    "xlsx title": workbook({"data": CLEAN}, startrow=2, startcol=1),
    "xlsx row names and NA": workbook({"data": CLEAN}, index=True, na_rep="NA"),
    "xlsx numbers as text": workbook({"data": grouped(",")}),
    "xlsx with notes": workbook({"notes": pd.DataFrame({"About": ["Penguins"]}), "data": CLEAN}),
    "parquet": CLEAN.to_parquet(),
}


def read(content, **options):
    return bc.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_same_fit(frame, formula=FORMULA):
    found, expected = bc.Model(formula, frame).fit_mle(), bc.Model(formula, CLEAN).fit_mle()
    assert found.n_obs == expected.n_obs
    assert found.beta.to_numpy() == pytest.approx(expected.beta.to_numpy())


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    frame = read(FORMS[form])
    assert list(frame) == list(CLEAN)
    assert_same_fit(frame)


@pytest.mark.parametrize(("extension", "writer"), [("dta", "write_dta"), ("sav", "write_sav"), ("xpt", "write_xport")])
def test_statistical_packages(tmp_path, extension, writer):
    frame = CLEAN.drop(columns="région").fillna({"sex": ""})
    getattr(pyreadstat, writer)(frame, str(path := tmp_path / f"table.{extension}"))
    assert_same_fit(bc.read_table(path), FORMULA.replace(" + région", ""))


def test_value_labels_become_levels(tmp_path):
    labels = {
        "variable_value_labels": {"pain": {1: "none", 2: "mild", 3: "bad"}},
        "variable_measure": {"pain": "ordinal"},
    }
    pyreadstat.write_sav(pd.DataFrame({"pain": [3.0, 1, 2]}), str(path := tmp_path / "table.sav"), **labels)
    pain = bc.read_table(path)["pain"]
    assert (pain.tolist(), list(pain.cat.categories), pain.cat.ordered) == (
        ["bad", "none", "mild"],
        ["none", "mild", "bad"],
        True,
    )


def test_options_settle_what_is_ambiguous():
    two = workbook({"first": CLEAN[:20], "second": CLEAN})
    assert len(read(two, sheet="second")) == len(read(two, sheet=1)) == len(CLEAN)
    assert read("a;b\n1.234;2\n5.678;3\n", decimal=",")["a"].tolist() == [1234, 5678]
    assert read("a;b\n1.234;2\n5.678;3\n", decimal=".")["a"].tolist() == [1.234, 5.678]
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["a"].item() == "Łódź"
    assert read("a,b\nNA,1\n-99,2\nEU,3\n", na="-99")["a"].isna().tolist() == [False, True, False]
    assert list(read("x,y\na,b\n1,2\n", skip=1)) == ["a", "b"]


def test_a_guessed_code_page_is_announced():
    with pytest.warns(bc.DataWarning, match="Windows-1252.*encoding="):
        read(FORMS["cp1252"])


def test_a_level_spelled_none_is_not_missing():
    assert read("pain,n\nNone,1\nMild,2\nNA,3\n")["pain"].isna().tolist() == [False, False, True]


REFUSED = {
    "no rows": "",
    "header but no rows": "a,b\n",
    "no header.*skip=0": "1,2\n3,4\n",
    "Line 3 has 3 fields.*sep=": "a,b\n1,2\n3,4,5\n6,7\n",
    "line 2 is not closed": 'a,b\n1,"x\n2,y\n3,z\n',
    "'a', 1.234 could have.*decimal=": "a;b\n1.234;2\n5.678;3\n",
    "several sheets.*sheet=": workbook({"first": CLEAN, "second": CLEAN}),
    "gzip data are cut off": FORMS["gzip"][:500],
    "not a readable spreadsheet": FORMS["xlsx"][:2000],
    "not a table": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(bc.BayescorrError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv().replace("3250.0", "<5", 1), "'body_mass_g' is mostly numbers.*'<5' in data row 2"),
        (csv().replace("flipper_length_mm", "body_mass_g"), "2 columns.*'body_mass_g'"),
    ],
    ids=["stray", "duplicate"],
)
def test_a_fault_matters_only_in_a_column_that_is_used(text, message):
    with pytest.raises(bc.BayescorrError, match=message):
        bc.Model(FORMULA, read(text))
    assert_same_fit(read(text), "bill_length_mm + bill_depth_mm ~ sex")
