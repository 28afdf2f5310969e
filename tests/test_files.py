"""What a file holds besides its table: codes, summaries, money, layout, archives and dates."""

import bz2
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import bayescorr as bc
from tests.cases import REFERENCE, beta_of, no_warnings, same, simulated
from tests.test_tables import csv, read

DATA = simulated(n=120)[["y1", "y2", "x1", "x2"]].round(3)
ROWS = DATA.to_numpy().tolist()


def sheet(rows, *merged, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    if hidden:
        extra = book.create_sheet("lookup", 0)
        for row in hidden:
            extra.append(row)
        extra.sheet_state, book.active = "hidden", 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def package(frame, kind, folder, **options):
    getattr(pyreadstat, f"write_{kind}")(frame, str(path := folder / f"table.{kind}"), **options)
    return path.read_bytes()


@pytest.mark.parametrize("marker", [-99, "-99", "-99.0"])
@pytest.mark.parametrize("kind", ["csv", "decimal commas", "xlsx", "parquet", "dta", "sav", "xport"])
def test_a_missing_code_matches_by_value(kind, marker, tmp_path):
    coded = DATA.assign(x1=DATA["x1"].mask(DATA.index < 4, -99), x2=DATA["x2"].mask(DATA.index == 9, -99.5))
    content = {
        "csv": csv(coded),
        "decimal commas": csv(coded, sep=";", decimal=",", float_format="%.4f"),
        "xlsx": sheet([coded.columns, *coded.to_numpy()]),
        "parquet": coded.to_parquet(),
    }.get(kind) or package(coded, kind, tmp_path)
    assert read(content, na=[marker]).isna().sum().tolist() == [0, 0, 4, 0]


@pytest.mark.parametrize(
    "footer",
    [
        {"Average": "mean", "St. dev.": "std", "N": "count"},
        {"Min": "min", "Max": "max"},
        {"Grand total (n = 120)": "sum"},
        {"Mittelwert": "mean"},
        {"": "sum"},
        {"": "mean"},
    ],
    ids=str,
)
def test_summary_rows_are_left_out(footer):
    rows = [["id", *DATA], *([f"p{k}", *row] for k, row in enumerate(ROWS))]
    rows += [[label, *DATA.agg(how).round(4).tolist()] for label, how in footer.items()]
    for content in (sheet(rows), "\n".join(",".join(map(str, row)) for row in rows)):
        with pytest.warns(bc.DataWarning, match="Below the table"):
            same(read(content)[list(DATA)], DATA)


@pytest.mark.parametrize("last", ["Max", "SD", "Min", "N", "Allen", "Total Eclipse", ""])
def test_a_last_row_that_only_sounds_like_a_summary_is_kept(last):
    named = DATA.assign(name=[*(f"name {k}" for k in range(119)), last])[["name", *DATA]]
    with no_warnings():
        assert len(read(csv(named))) == 120


def test_subtotals_are_left_out():
    rows = [["site", *DATA]]
    for site, part in DATA.groupby(np.where(DATA.index < 50, "East", "West")):
        rows += [*([site, *row] for row in part.to_numpy()), [f"{site} total", *part.sum()]]
    with pytest.warns(bc.DataWarning, match="subtotals"):
        same(read(sheet(rows))[list(DATA)], DATA)


@pytest.mark.parametrize(
    "amounts",
    [
        ["$1,250.00", "$30.50", "-$7.00"],
        ["£1,250", "£30.50", "(£7.00)"],
        ["1.250,00 €", "30,50 €", "-7,00 €"],
        ["USD 1250", "USD 30.5", "USD -7"],
    ],
)
def test_amounts_of_money_are_numbers(amounts):
    assert read(csv(pd.DataFrame({"id": [1, 2, 3], "cost": amounts})))["cost"].tolist() == [1250, 30.5, -7]


def test_two_currencies_are_not_one_column():
    table = read(csv(DATA.assign(cost=np.resize(["$5.00", "€5.00", "$9.00"], 120))))
    with pytest.raises(bc.BayescorrError, match="'cost' holds numbers written as text"):
        beta_of(table, "cost")


def test_merged_cells_fill_their_rows_but_a_title_does_not():
    rows = [["A study"], [*DATA, "site"], *([*row, {0: "East", 70: "West"}.get(k)] for k, row in enumerate(ROWS))]
    table = read(sheet(rows, "A1:E1", "E3:E72", "E73:E122"))
    assert table["site"].tolist() == ["East"] * 70 + ["West"] * 50


def test_a_hidden_sheet_is_read_only_by_name():
    content = sheet([DATA.columns, *ROWS], hidden=[["a", "b"], *[[1, 2]] * 20])
    with no_warnings():
        same(read(content), DATA)
    assert len(read(content, sheet="lookup")) == 20


HEADERS = {
    "groups": (sheet([["Before", None, "After", None], ["y", "x"] * 2, *ROWS], "A1:B1", "C1:D1"), "Before y"),
    "merged down": (sheet([["y1", "y2", "Doses", None], [None, None, "x1", "x2"], *ROWS], "A1:A2", "B1:B2"), "y1"),
    "units": (csv(DATA).replace("\n", "\nmm,mm,kg,years\n", 1), "y1"),
    "Qualtrics": (
        csv(DATA).replace("\n", "\nOne?,Two?,Three?,Four?\n" + '"{""ImportId"":""Q""}",' * 4 + "\n", 1),
        "y1",
    ),
    "SurveyMonkey": (csv(DATA).replace("\n", "\n,Response,Response,Open-Ended Response\n", 1), "y1"),
}


@pytest.mark.parametrize("form", HEADERS)
def test_headers_of_several_rows(form):
    content, first = HEADERS[form]
    table = read(content)
    same(table, DATA)
    assert table.columns[0] == first
    assert table.columns.is_unique


def test_a_first_row_of_text_or_gaps_is_data():
    assert len(read("a,b,c\nNA,NA,x\n1,2,y\n3,4,x\n")) == len(read("a,b\nred,up\nblue,down\nred,up\n")) == 3


@pytest.mark.parametrize("kind", ["dta", "sav", "por"])
def test_labelled_codes_can_be_an_ordinal_response(kind, tmp_path):
    coded = DATA.assign(y2=np.digitize(DATA["y2"], [-0.5, 0.5]) + 1.0).rename(columns=str.upper)
    coded.loc[:4, "Y2"] = 9
    labels = {"Y2": {1: "never", 2: "at times", 3: "always", 9: "Refused"}}
    table = read(package(coded, kind, tmp_path, **{"variable_value_labels": labels} if kind != "por" else {}), na=9)
    same(*(beta_of(data, family=("normal", "ordinal")) for data in (table, coded[5:])))


def test_sas_data_sets():
    table = bc.read_table(REFERENCE / "data" / "penguins.sas7bdat")
    penguins, formula = bc.datasets.load("penguins"), "bill_length_mm + bill_depth_mm ~ species + sex + body_mass_g"
    found, expected = (bc.Model(formula, data).fit_mle() for data in (table, penguins))
    assert (found.n_obs, found.model.terms) == (expected.n_obs, expected.model.terms)
    same(found.beta, expected.beta)


def test_archives():
    text, book = csv(DATA).encode(), sheet([DATA.columns, *ROWS])
    with_clutter = zipped(**{"study/data.csv": text, "README.txt": "About", "__MACOSX/._data.csv": "x"})
    for content in (bz2.compress(text), lzma.compress(text), with_clutter, zipped(**{"data.xlsx": book})):
        same(read(content), DATA)
    with pytest.raises(bc.BayescorrError, match=r"several files: 'a\.csv', 'b\.csv'"):
        read(zipped(**{"a.csv": text, "b.csv": text}))


DAYS = pd.Series(pd.Timestamp("2019-11-03") + pd.to_timedelta(np.rint(900 * DATA["x1"]), "D"))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%d/%m/%y", "%m/%d/%y"),
        *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S"),
    ],
)
def test_dates_that_their_column_settles(spelling):
    table = read(csv(DATA.assign(day=DAYS.dt.strftime(spelling))))
    assert (bc.Model("y1 + y2 ~ days(day)", table).data["day"] == DAYS).all()


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (["01/02/2020", "03/04/2021", "11/12/2020"], "'day'.*day first or month first"),
        (["13/02/2020", "02/14/2021", "25/12/2020"], "'day' should hold dates, but has '02/14/2021'"),
        (["2020-02-03", "02/14/2021", "12/25/2020"], "'day'.*swapped"),
    ],
)
def test_dates_that_it_does_not(days, message):
    with pytest.raises(bc.BayescorrError, match=message):
        bc.Model("y1 + y2 ~ years(day)", DATA.assign(day=np.resize(days, 120)))
