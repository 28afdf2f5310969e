"""A scan gives each sample its own covariates, reads both of its files as they are written, and scans only genes."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayescorr as bc
from tests.cases import command, no_warnings

N = 60
RNG = np.random.default_rng(3)
DOSE = RNG.integers(0, 30, N)
VALUES = RNG.integers(50, 5000, (N, 4))
GENES = ["ACTB", "N_acetyl", "ambiguous", "ID1"]
SHUFFLE = RNG.permutation(N)
NAMES = [f"lib-{k}" for k in range(1, N + 1)]
NUMBERS = [str(k) for k in range(1, N + 1)]
COUNTER = range(1, N + 1)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wide(names=NAMES):
    return pd.DataFrame(VALUES, names, GENES).rename_axis("sample")


def tall(names=NAMES):
    return wide(names).T.rename_axis("gene").rename_axis(None, axis=1)


def sheet(names=NAMES, heading="sample"):
    return pd.DataFrame({heading: names, "dose": DOSE}).iloc[SHUFFLE].reset_index(drop=True)


def in_python(covariates, responses, **options):
    return bc.scan(covariates, "dose", responses, n_jobs=1, progress=False, **options)


def expected(rows=slice(None)):
    return in_python({"dose": DOSE[rows]}, VALUES[rows]).table["statistic"]


def write(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def run(measurements, covariates, *options, status=0, form="csv"):
    write("counts", measurements.to_csv(sep="\t") if isinstance(measurements, pd.DataFrame) else measurements)
    write("sheet", covariates.to_csv(index=False) if isinstance(covariates, pd.DataFrame) else covariates)
    fixed = ["--covariates", "sheet", "--cores", 1, "--format", form, "--quiet"]
    return command("scan", "counts", "dose", *fixed, *options, status=status)


def assert_right(done, rows=slice(None)):
    found = pd.read_csv(io.StringIO(done.stdout))
    np.testing.assert_allclose(found["statistic"], expected(rows), rtol=1e-4, atol=1e-6)


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return buffer.getvalue()


RESPELLED = {
    "zeros in both": ("{:03}", "{:03}"),
    "zeros lost in the sheet": ("{:03}", "{}"),
    "zeros lost in the header": ("{}", "{:04}"),
    "R's prefix": ("X{}B", "{}B"),
    "R's dots": ("X{}.a.b", "{}-a b"),
    "paths": ("/data/bam/s{}.sorted.bam", "s{}"),
    "STAR's files": ("out/s{}_Aligned.sortedByCoord.out.bam", "s{}"),
    "folders": ("tophat/s{}/accepted_hits.bam", "s{}"),
    "numbered items": ("1.{}", "1.{}"),
    "wells": ("{}E1", "{}E1"),
    "long": ("123456789012345678{:02}", "123456789012345678{:02}"),
}


@pytest.mark.parametrize("in_rows", [True, False])
@pytest.mark.parametrize("case", RESPELLED)
def test_respelled_names_are_matched(case, in_rows):
    ours, theirs = ([form.format(k) for k in COUNTER] for form in RESPELLED[case])
    done = run(tall(ours), sheet(theirs), "--in-rows") if in_rows else run(wide(ours), sheet(theirs))
    assert_right(done)
    assert "Warning" not in done.stderr


def test_names_that_differ_only_in_their_signs_stay_apart():
    names = [f"s{k // 2}{'-.'[k % 2]}a" for k in range(N)]
    assert_right(run(tall(names), sheet(names), "--in-rows"))


def test_the_join_is_reported():
    words = "60 samples, by matching the measurements' header to the covariates' column 'sample'"
    assert json.loads(run(tall(), sheet(), "--in-rows", form="json").stdout)["joined"] == words
    assert words in command("scan", "counts", "dose", "--covariates", "sheet", "--in-rows", "--cores", 1).stderr


@pytest.mark.parametrize("order", [COUNTER, np.roll(COUNTER, 7)], ids=["counted", "randomised"])
@pytest.mark.parametrize("n_rows", [N, N - 2])
def test_two_columns_that_would_join_differently_are_refused(order, n_rows):
    covariates = sheet(NUMBERS).assign(run=order)[:n_rows]
    message = run(tall(NUMBERS), covariates, "--in-rows", status=2).stderr
    assert "--id 'sample'" in message
    assert "--id 'run'" in message
    assert_right(run(tall(NUMBERS), covariates, "--in-rows", "--id", "sample"), np.sort(SHUFFLE[:n_rows]))


def test_columns_that_are_no_rivals():
    covariates = sheet(NUMBERS).assign(copy=lambda d: d["sample"], batch=np.arange(N) % 5 + 1)
    assert_right(run(tall(NUMBERS), covariates.set_axis(COUNTER).to_csv(), "--in-rows"))
    assert_right(run(wide(NUMBERS), covariates.assign(run=COUNTER)))
    padded = [name.zfill(3) for name in NUMBERS]
    assert_right(run(tall(padded), sheet(padded).assign(run=COUNTER), "--in-rows"))


@pytest.mark.parametrize("heading", ["X", "Unnamed: 0", "...1", "index"])
def test_a_row_counter_is_neither_the_key_nor_a_gene(heading):
    def counted(frame):
        return pd.concat([pd.DataFrame({heading: COUNTER}), frame], axis=1).to_csv(index=False)

    assert_right(run(counted(wide().reset_index()), counted(sheet())))
    assert_right(run(counted(tall().reset_index()), counted(sheet()), "--in-rows"))
    assert "'lib-1'" in run(counted(wide().reset_index()), counted(sheet([f"t{k}" for k in COUNTER])), status=2).stderr


def test_a_run_order_in_both_files_is_not_the_key():
    assert_right(run(wide().assign(run=COUNTER), sheet().assign(run=COUNTER), "--responses", ",".join(GENES)))
    strangers = sheet([f"t{k}" for k in COUNTER]).assign(run=COUNTER)
    assert "No sample" in run(wide().assign(run=COUNTER), strangers, status=2).stderr


def test_a_few_equal_numbers_under_one_heading_are_not_a_key():
    covariates = pd.DataFrame({"dose": DOSE, "ACTB": [VALUES[5, 0], *range(-N + 1, 0)]})
    assert_right(run(wide().to_csv(index=False), covariates))


def test_numeric_ids_under_two_headings_are_joined():
    ids = np.arange(N) * 7 + 1000
    assert_right(run(wide(ids), sheet(ids, "SampleID")))


def test_a_join_by_numbers_that_may_be_a_run_order_is_pointed_out():
    assert "--id 'run'" in run(tall(NUMBERS), sheet().assign(run=COUNTER), "--in-rows").stderr


def test_names_that_do_not_match_are_shown_in_both_spellings():
    message = run(tall(), sheet([f"tube{k}" for k in COUNTER]), "--in-rows", status=2).stderr
    assert "'lib-1'" in message
    assert f"'tube{SHUFFLE[0] + 1}'" in message


def test_a_repeated_sample_is_refused():
    twice = [NAMES[1], *NAMES[1:]]
    assert "'lib-2' appears twice in the covariates" in run(wide(), sheet(twice), status=2).stderr
    assert "'lib-2' appears twice in the measurements" in run(tall(twice), sheet(), "--in-rows", status=2).stderr


def test_a_covariate_in_both_files_is_not_a_gene():
    assert_right(run(wide().assign(dose=DOSE), sheet()))


def test_a_missing_code_applies_to_the_covariates_beside_the_usual_markers():
    covariates = sheet().astype({"dose": object})
    covariates.loc[:1, "dose"] = [-99, "NA"]
    assert_right(run(tall(), covariates, "--in-rows", "--na", "-99"), np.sort(SHUFFLE[2:]))


def test_a_zero_is_missing_among_the_covariates_only_if_that_is_asked():
    done = run(tall(), sheet(), "--in-rows", "--na", "0")
    assert_right(done)
    assert "--covariates-na 0" in done.stderr
    assert_right(run(tall(), sheet(), "--in-rows", "--covariates-na", "0"), DOSE > 0)


POLISH = [f"Łódź {k}" for k in COUNTER]
GERMAN = sheet().assign(dose=lambda d: d["dose"] / 8 + 1).to_csv(index=False, sep=";", decimal=",", float_format="%.3f")
TITLE = "a\tb\nc\td\n"
OPTIONS = {
    "decimal for the sheet": (tall() / 7, GERMAN, "--decimal ,"),
    "its own decimal": (tall() / 7, GERMAN, "--covariates-decimal ,"),
    "decimal for the counts": (
        (tall() / 7).to_csv(sep=";", decimal=","),
        sheet().astype({"dose": float}),
        "--decimal ,",
    ),
    "sep for the sheet": (tall(), sheet().to_csv(index=False, sep=":"), "--sep :"),
    "sep for the counts": (tall().to_csv(sep=":"), sheet(), "--sep :"),
    "skip for the counts": (TITLE + tall().to_csv(sep="\t"), sheet(), "--skip 2"),
    "skip for both": (TITLE + tall().to_csv(sep="\t"), TITLE + sheet().to_csv(index=False, sep="\t"), "--skip 2"),
    "skip for the sheet": (tall(), TITLE + sheet().to_csv(index=False, sep="\t"), "--skip 2"),
    "its own skip": (tall(), TITLE + sheet().to_csv(index=False, sep="\t"), "--covariates-skip 2"),
    "sheet for the sheet": (tall(), workbook(other=wide(), samples=sheet()), "--sheet samples"),
    "sheet for the counts": (workbook(other=wide(), counts=tall().reset_index()), sheet(), "--sheet counts"),
    "encoding for both": (
        tall(POLISH).to_csv().encode("cp1250"),
        sheet(POLISH).to_csv(index=False).encode("cp1250"),
        "--encoding cp1250",
    ),
    "encoding for the counts": (tall(POLISH).to_csv().encode("cp1250"), sheet(POLISH), "--encoding cp1250"),
}


@pytest.mark.parametrize("case", OPTIONS)
def test_a_reading_option_goes_to_the_file_that_it_suits(case):
    measurements, covariates, options = OPTIONS[case]
    done = run(measurements, covariates, "--in-rows", *options.split())
    assert_right(done)
    assert not done.stderr


def test_advice_about_the_covariates_names_their_flag():
    book = workbook(counts=tall().reset_index(), samples=sheet(), other=wide())
    assert "--covariates-sheet" in run(tall(), book, "--in-rows", status=2).stderr
    assert_right(run(book, book, "--in-rows", "--sheet", "counts", "--covariates-sheet", "samples"))


def with_rows(*names):
    return pd.concat([pd.DataFrame(RNG.integers(1, 10**6, (len(names), N)), names, NAMES), tall()]).rename_axis("gene")


def with_columns(**columns):
    return pd.DataFrame(columns, GENES).join(tall()).rename_axis("gene")


COUNTS = {
    "HTSeq": with_rows("__no_feature", "__alignment_not_unique"),
    "STAR": with_rows("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
    "featureCounts": with_columns(Chr=["1", "X", "2", "2"], Start=[5, 6, 7, 8], Strand="+", Length=[9, 8, 7, 6]),
    "RSEM": with_columns(transcripts="a,b", effective_length=[1.5, 2.5, 3.5, 4.5]),
    "a last column of text": tall().assign(biotype="coding"),
    "GCT": f"#1.2\n4\t{N}\n" + with_columns(Description="na").to_csv(sep="\t"),
    "GCT 1.3": f"#1.3\n4\t{N}\t0\t1\n" + with_rows("rin").to_csv(sep="\t"),
    "GEO": "!Sample_title\t{}\n!series_matrix_table_begin\n{}!series_matrix_table_end\n".format(
        "\t".join(f"blood {k}" for k in COUNTER), tall().to_csv(sep="\t")
    ),
    "a repeated symbol": tall().rename({"ID1": "ACTB"}).to_csv(sep="\t", index_label=False),
    "masses": tall().set_axis([90.05, 101.1, 101.2, 250.0]).rename_axis("m/z"),
    "row numbers": tall().set_axis(range(1, 5)).to_csv(),
}


@pytest.mark.parametrize("case", COUNTS)
def test_only_genes_and_samples_are_scanned(case):
    done = run(COUNTS[case], sheet(), "--in-rows")
    assert_right(done)
    assert "no covariates" not in done.stderr


def test_a_first_sample_is_not_taken_for_the_names():
    assert "'lib-1' seems to be a sample" in run(tall().to_csv(index=False), sheet(), "--in-rows", status=2).stderr


def test_pairs_are_found_as_their_names_are_written():
    write("pairs.csv", "a,b\n1.10,1.1\n2.50,007\n")
    done = run(
        tall().set_axis(["1.1", "1.10", "2.50", "007"]).rename_axis("item"),
        sheet(),
        "--in-rows",
        "--pairs",
        "pairs.csv",
    )
    assert set(pd.read_csv(io.StringIO(done.stdout), dtype=str)["first"]) == {"1.10", "2.50"}


def test_a_total_is_scanned_only_by_name():
    data = with_rows("__no_feature").T.assign(dose=DOSE)
    with pytest.warns(bc.DataWarning, match="'__no_feature'.*totals"):
        assert in_python(data, None).n_pairs == 6
    with no_warnings():
        assert in_python(data, ["ACTB", "__no_feature"]).n_pairs == 1


FRAMES = {
    "respelled index": (sheet().set_index("sample"), wide([name.replace("-", ".") for name in NAMES])),
    "numbers and text": (sheet(COUNTER).set_index("sample"), wide(NUMBERS)),
    "column and index": (sheet(), wide()),
    "two columns": (sheet(), wide().reset_index()),
}


@pytest.mark.parametrize("case", FRAMES)
def test_frames_in_another_order_are_matched_by_their_names(case):
    found = in_python(*FRAMES[case])
    assert "matched by joining" in found.warnings[0]
    np.testing.assert_allclose(found.table["statistic"], expected(), rtol=1e-4, atol=1e-6)


def test_indexes_that_share_nothing_pair_by_position_with_a_warning():
    covariates = pd.DataFrame({"dose": DOSE}, [f"tube{k}" for k in COUNTER])
    assert "by position" in in_python(covariates, wide()).warnings[0]
    assert not in_python(covariates.reset_index(drop=True), wide()).warnings


def test_a_filtered_frames_row_numbers_are_not_matched_to_an_id():
    responses = wide(COUNTER).reset_index()
    found = in_python(pd.DataFrame({"dose": DOSE})[1:], responses, pairs=[GENES[:2]])
    assert found.table["statistic"][0] == pytest.approx(
        in_python({"dose": DOSE[1:]}, VALUES[1:, :2]).table["statistic"][0]
    )


def test_a_sparse_matrix_that_is_also_a_dict():
    np.testing.assert_allclose(in_python({"dose": DOSE}, sparse.dok_array(VALUES)).table["statistic"], expected())
