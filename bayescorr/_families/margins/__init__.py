"""Margins: what each response is on its own. A new kind is one module, and an entry in `MARGINS`."""

from __future__ import annotations

import pandas as pd

from bayescorr._families.margins.base import LatentMargin
from bayescorr._families.margins.categorical import unordered
from bayescorr._families.margins.normal import NormalMargin
from bayescorr._families.margins.rank import RankMargin
from bayescorr._families.margins.thresholds import OrdinalMargin, ProbitMargin
from bayescorr._tables.lookup import is_factor

# Any two of these make a family.
MARGINS: dict[str, LatentMargin] = {
    margin.name: margin for margin in (NormalMargin(), RankMargin(), ProbitMargin(), OrdinalMargin())
}


def guess_margin(column: pd.Series) -> str:
    """The margin that ``family="auto"`` chooses for a response."""
    if column.iloc[:1000].nunique() <= 2 and column.nunique() == 2:
        return "probit"
    if not is_factor(column):
        return "normal"
    if column.cat.ordered:
        return "ordinal"
    raise unordered(column)
