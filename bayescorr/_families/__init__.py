"""Links, margins, and the families that join two margins."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, listing
from bayescorr._families.base import Family
from bayescorr._families.bernoulli import Bernoulli
from bayescorr._families.gaussian import Gaussian
from bayescorr._families.margins import MARGINS, guess_margin
from bayescorr._families.normal import Normal
from bayescorr._families.student import Student

# These have kernels of their own. Every other family is two margins with a Gaussian dependence.
_OWN_KERNELS: dict[str, Family] = {"normal": Normal(), "bernoulli": Bernoulli(), "student": Student()}


def get_family(name: str | Sequence[str]) -> Family:
    """The family with this name, or for this pair of margins."""
    names = name if isinstance(name, list | tuple) else (name, name)
    if len(names) != 2:
        raise BayescorrError(f"family={name!r} must be one name, or a pair with one name for each response.")
    first, second = (arguments.choice("family", margin, {**_OWN_KERNELS, **MARGINS}) for margin in names)
    if first == second and first in _OWN_KERNELS:
        return _OWN_KERNELS[first]
    if first not in MARGINS or second not in MARGINS:
        raise BayescorrError(
            f"family={name!r} has no joint distribution: only {listing(MARGINS)} can be mixed, "
            "because they share a latent normal pair. Use 'probit' for a binary response in a mixed pair."
        )
    return Gaussian((MARGINS[first], MARGINS[second]))


def family_for(columns: Sequence[pd.Series]) -> Family:
    """The family that ``family="auto"`` chooses for these responses."""
    names = [guess_margin(column) for column in columns]
    return get_family("bernoulli" if names == ["probit", "probit"] else names)
