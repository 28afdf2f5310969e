"""The scan command's table of measurements, with its variables in columns or in rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

import pandas as pd

from bayescorr._base.errors import BayescorrError, listing
from bayescorr._scan.summaries import summaries_among
from bayescorr._tables.cells import Table
from bayescorr._tables.grid import ROW_NAMES
from bayescorr._tables.labels import is_heading_of_labels
from bayescorr._tables.spellings import as_names, counts_rows, forms

# What R, pandas and people call a column that only numbers the rows.
_COUNTER = re.compile(
    rf"{ROW_NAMES}|x(\.\d+)?|unnamed: [\d.]+|\.\.\.\d+|column 1|index|level_0|row ?(names|no)?|#", re.I
)
_VARIABLE_NAMES = re.compile(
    r".*(gene|probe|feature|entrez|metabolite|compound|variable|peak|mass|wave|ppm|m[./_]?z).*|id_ref|rt|nm|bin", re.I
)
# What featureCounts, Salmon, kallisto, RSEM, HOMER, DESeq2 and BED files say about a gene, beside its counts.
_ANNOTATION = re.compile(
    r"#?(chr|chrom|chromosome|seqnames?|start|end|stop|strand|width|copies|gc([ ._]?content)?"
    r"|((gene|exon|transcript|eff|effective)[ ._]?)?length|(entrez|ncbi)[ ._]?(gene)?[ ._]?(id)?|gene[ ._]?id"
    r"|pr_(gene_id|is_lm|is_bing)|basemean|log2foldchange|lfcse|stat|pvalue|padj"
    r"|tpm|fpkm|numreads|expected_count|est_counts|isopct)",
    re.I,
)


def is_row_counter(heading: str, names: Sequence[str]) -> bool:
    """Whether a column is only the numbers that a program gave to the rows."""
    return bool(_COUNTER.fullmatch(heading)) and counts_rows(names)


def row_counters(table: Table) -> list[str]:
    headings = enumerate(table.frame.columns)
    return [name for j, name in headings if _COUNTER.fullmatch(str(name)) and counts_rows(table.written(j))]


def _has_no_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return bool(column.isna().all())
    return bool(pd.to_numeric(column.astype(object), errors="coerce").isna().all())


def _variable_names(table: Table, samples: Collection[str]) -> tuple[list[str], int]:
    """The variables' names, and the position of the first column after them."""
    frame = table.frame
    row_names = as_names(frame.index)
    has_row_names = frame.index.name == ROW_NAMES
    if has_row_names and not counts_rows(row_names):
        return row_names, 0

    counters = row_counters(table)
    j = 0
    while j + 2 < frame.shape[1] and frame.columns[j] in counters and _has_no_numbers(frame.iloc[:, j + 1]):
        j += 1
    heading = str(frame.columns[j])
    kind = frame.dtypes.iloc[j].kind
    if kind not in "iuf" or _VARIABLE_NAMES.fullmatch(heading) or is_heading_of_labels(heading):
        is_sample = kind in "iuf" and not forms([heading]).isdisjoint(samples)
    elif samples:
        is_sample = not forms([heading]).isdisjoint(samples)
    else:
        is_sample = kind == "f"
    if not is_sample:
        return table.written(j), j + 1
    if has_row_names:
        return row_names, 0
    raise BayescorrError(
        f"With --in-rows, the first column must name the variables, but {heading!r} seems to be a sample. Add a "
        "column of names; or if these are the names, give it the heading 'name'."
    )


def transposed(table: Table, samples: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """From a row for each variable to a row for each sample; and the headings of the columns that are not samples.

    `samples` has the forms of every name that the covariates may give a sample.
    """
    names, start = _variable_names(table, samples)
    kept = []
    annotations = []
    for j in range(start, table.frame.shape[1]):
        heading = str(table.frame.columns[j])
        describes = _ANNOTATION.fullmatch(heading) and forms([heading]).isdisjoint(samples)
        if describes or _has_no_numbers(table.frame.iloc[:, j]):
            annotations.append(heading)
        else:
            kept.append(j)
    if not kept:
        raise BayescorrError(
            "With --in-rows, the first column must name the variables, and the rest hold samples, but there is no "
            "sample. If each sample has a file of its own, join their columns in one table first."
        )
    values = table.frame.iloc[:, kept]
    cells = values.to_numpy(float if all(dtype.kind in "iuf" for dtype in values.dtypes) else object)
    index = pd.Index(as_names(values.columns), dtype=object)
    return pd.DataFrame(cells.T, index, pd.Index(names, dtype=object)), annotations


def _matching(flag: str, pattern: str, headers: Sequence[str]) -> list[str]:
    """The headers that fit a pattern. A read counter's totals are among them only if nothing else is."""
    found = [header for header in headers if fnmatchcase(header, pattern)]
    if not found:
        raise BayescorrError(f"{flag} {pattern!r} matches no column. The columns are {listing(headers, 20)}.")
    summaries = summaries_among(headers)
    return [header for header in found if header not in summaries] or found


def chosen(flag: str, texts: Sequence[str], headers: Sequence[str]) -> list[str] | None:
    """The columns that an option names: with commas between them, and * for any text."""
    names = []
    known = set(headers)
    for text in texts:
        for name in [text] if text in known else filter(None, map(str.strip, text.split(","))):
            is_plain = name in known or "*" not in name
            names += [name] if is_plain else _matching(flag, name, headers)
    return names if texts else None
