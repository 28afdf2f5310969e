"""From the arguments of `scan` to its result."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from bayescorr._base import arguments, limits
from bayescorr._base.display import counted
from bayescorr._base.errors import BayescorrError, DataWarning, FitWarning, Note, announce, listing
from bayescorr._base.process import one_thread
from bayescorr._base.runner import Runner
from bayescorr._scan import pairs as pairing
from bayescorr._scan import sources
from bayescorr._scan.pairs import Pairs
from bayescorr._scan.passes import Passes
from bayescorr._scan.result import Inputs, Scan, tabulate
from bayescorr._scan.sources import Column, is_matrix
from bayescorr._scan.summaries import summaries_among
from bayescorr._scan.tally import Tally
from bayescorr._scan.terms import make_covariates, read_terms
from bayescorr._tables.containers import as_frame, has_labels, is_table
from bayescorr._tables.lookup import unpadded


def _measurements(source: sources.Source, covariates: Collection[str], notes: list[Note]) -> list[Column]:
    """The columns that are scanned if none are named."""
    taken = set(map(unpadded, covariates))
    summaries = [name for name in summaries_among(source.names) if unpadded(name) not in taken]
    if summaries:
        text = (
            f"The scan left out {listing(summaries, 6)}, which are a read counter's totals and not genes. To scan "
            "one of them, name it in responses=."
        )
        notes.append(Note(DataWarning, text))
    taken.update(map(unpadded, summaries))
    return [Column(source, j) for j, name in enumerate(source.names) if unpadded(name) not in taken]


def _choose_pairs(
    data: Any,
    frame: pd.DataFrame,
    covariates: Collection[str],
    responses: Any,
    against: Any,
    pairs: Any,
    names: Any,
    notes: list[Note],
) -> Pairs:
    apart = is_matrix(responses)
    if names is not None and (not apart or is_table(responses)):
        raise BayescorrError("names= labels the columns of an array or a sparse matrix in responses=. Leave it out.")
    if pairs is not None and (against is not None or (responses is not None and not apart)):
        raise BayescorrError(
            "pairs= already says which columns to test. Leave out against= and any names in responses=."
        )
    where, labelled = "responses=" if apart else "the data", has_labels(data)
    source = sources.beside(responses, where, frame, labelled, names, notes) if apart else sources.of_table(data, frame)
    if pairs is not None:
        return pairing.listed(pairs, source, where)
    if responses is None or apart:
        first = _measurements(source, () if apart else covariates, notes)
    else:
        first = pairing.named(source, pairing.names_in(responses, "responses="), where)
    if against is None:
        return pairing.between(first, first)
    if not is_matrix(against):
        return pairing.between(first, pairing.named(source, pairing.names_in(against, "against="), where))
    other = sources.beside(against, "against=", frame, labelled, None, notes, len(source.names) * apart)
    return pairing.between(first, _measurements(other, (), notes))


def _not_responses(frame: pd.DataFrame, responses: Any, against: Any) -> list[str] | None:
    """What a dot stands for."""
    if responses is None:
        return None
    given = [each for each in (responses, against) if each is not None and not is_matrix(each)]
    taken = {unpadded(name) for each in given for name in pairing.names_in(each, "responses=")}
    return [name for name in frame.columns if unpadded(name) not in taken]


def _check_size(pairs: Pairs, n_rows: int) -> None:
    if len(pairs.columns) < 2:
        raise BayescorrError("A scan needs at least two columns besides the covariates. Name more in responses=.")
    if len(pairs.columns) * n_rows > limits.STORED_CELLS:
        raise BayescorrError(
            f"{len(pairs.columns):,} columns of {n_rows:,} rows are past the limit of {limits.STORED_CELLS:,} cells. "
            "Scan fewer columns, such as those that vary most."
        )


def _notes(skipped: pd.Series, chosen: bool, tally: Tally, fewest: int) -> list[Note]:
    """A column of labels that the user did not choose is no news."""
    notes, news = [], skipped if chosen else skipped[skipped != sources.NOT_MEASUREMENTS]
    if len(news):
        text = (
            f"The scan left out {counted(len(news), 'column')}: {news.index[0]!r} because "
            f"{news.iloc[0]}{', and others' * (len(news) > 1)}. The result's .skipped has every reason."
        )
        notes.append(Note(DataWarning, text))
    if tally.untested:
        text = (
            f"There is no test for {tally.untested:,} of the pairs, so their results are missing. Their columns are "
            f"copies of each other, or share fewer than {fewest} rows, or share only rows with one value of what is "
            "tested, or have a correlation that runs to 1 or -1. Remove copies and columns with many gaps or ties."
        )
        notes.append(Note(DataWarning if tally.counts.any() else FitWarning, text))
    return notes


def scan(
    data: Any,
    terms: str,
    responses: Any = None,
    *,
    test: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    against: Any = None,
    pairs: Any = None,
    names: Sequence[Any] | None = None,
    max_rows: int = 2_500_000,
    n_jobs: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Scan:
    """Test many pairs of columns for a correlation that changes, and control the false-discovery rate.

    Each column has a margin like that of ``family="rank"``, so only the order of its values matters. The rows must be
    independent. A pair uses those that have both of its columns and every covariate.

    Parameters
    ----------
    data : DataFrame or dict
        The covariates, and the responses too if those are given by name.
    terms : str
        The terms of each correlation, as in ``"age + sex"``.
    responses : sequence of names, DataFrame, array or sparse matrix, optional
        The columns whose pairs are tested. The default is all but the covariates.
    test : str or sequence of str, optional
        The terms of interest, which are tested together; by default all. The others are adjusted for, in the
        correlation and in the margins.
    fdr : float
        A hit is a pair whose q-value is at most this.
    against : sequence of names, DataFrame, array or sparse matrix, optional
        Test each of `responses` with each of these, and not with each other.
    pairs : sequence of pairs of names, or a table of them, optional
        Test only these.
    names : sequence, optional
        Names for the columns of an array or a sparse matrix in `responses`. The default is 0, 1, ..., which a matrix in
        `against` continues.
    max_rows : int
        With more pairs than this, the table keeps only the hits.
    n_jobs : int, optional
        Local cores. The default is all.
    executor : Executor or distributed.Client, optional
        Run on this instead.
    checkpoint : path, optional
        Record progress in this file, and resume from it.
    progress : bool
        Show progress bars.
    """
    fdr, max_rows = arguments.probability("fdr", fdr), arguments.whole("max_rows", max_rows, 0)
    runner, notes = Runner.of(n_jobs, executor), list[Note]()
    if is_matrix(data) and not is_table(data):
        raise BayescorrError("Give the covariates first, as a table: scan(covariates, terms, responses=matrix).")
    with one_thread():
        frame = as_frame(data)
        parsed, spelled = read_terms(terms, frame, _not_responses(frame, responses, against))
        covariates = make_covariates(parsed, test, spelled, notes)
        chosen = _choose_pairs(data, frame, parsed.uses.columns, responses, against, pairs, names, notes)
    notes += sources.non_answer_notes(chosen.columns)
    _check_size(chosen, len(covariates.frame))
    labels = pd.Index(sources.distinct_names(chosen.columns, notes), name="column", tupleize_cols=False)

    passes = Passes(chosen, covariates, runner, progress)
    if checkpoint is not None:
        passes.resume(checkpoint, {"terms": terms, "test": list(covariates.tested), "fdr": fdr, "max_rows": max_rows})
    passes.fit_margins()
    left_out = sorted(passes.reasons)
    skipped = pd.Series([passes.reasons[j] for j in left_out], labels[left_out], object, "reason")
    if not (count := chosen.count(passes.usable)):
        why = f" {skipped.index[0]!r} was left out because {skipped.iloc[0]}." if len(skipped) else ""
        raise BayescorrError(f"No pair has two columns that can be used.{why} Check responses=.")
    tally = passes.test_pairs(fdr, keep_all=count <= max_rows)
    del passes  # and its residuals, before the table is made
    notes += _notes(skipped, responses is not None or pairs is not None, tally, covariates.terms.fewest_rows)

    table = tabulate(*tally.ranked(), labels, covariates.profiles, 1.0 if count <= max_rows else fdr)
    inputs = Inputs(terms, spelled[list(parsed.uses.columns)], covariates, dict(zip(labels, chosen.columns)))
    announce(notes := list(dict.fromkeys(notes)))
    return Scan(fdr, int(tally.counts.sum()), count <= max_rows, table, skipped, tally.at_most(), inputs, tuple(notes))
