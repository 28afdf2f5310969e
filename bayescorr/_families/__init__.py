"""Families and links. A new family is one module, and an entry in `_NAMED`."""

from __future__ import annotations

from collections.abc import Sequence

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._families.base import Family, Kind
from bayescorr._families.bernoulli import Bernoulli
from bayescorr._families.latent import KINDS, Latent
from bayescorr._families.normal import Normal
from bayescorr._families.student import Student

_NAMED: dict[str, Family] = {
    "normal": Normal(),
    "bernoulli": Bernoulli(),
    "student": Student(),
    "probit": Latent(("probit", "probit")),
    "ordinal": Latent(("ordinal", "ordinal")),
}


def get_family(name: str | Sequence[str]) -> Family:
    """The family with this name, or for this pair of margins."""
    if not isinstance(name, list | tuple):
        return _NAMED[arguments.choice("family", name, _NAMED)]
    if len(name) != 2:
        raise BayescorrError(f"family={name!r} must be one name, or a pair with one name for each response.")
    first, second = (arguments.choice("family", margin, _NAMED) for margin in name)
    if first == second:
        return _NAMED[first]
    if first not in KINDS or second not in KINDS:
        raise BayescorrError(
            f"family={name!r} has no joint distribution: only 'normal', 'probit' and 'ordinal' can be mixed, "
            "because they share a latent normal pair. Use 'probit' for a binary response in a mixed pair."
        )
    return Latent((first, second))


def family_for(kinds: Sequence[Kind]) -> Family:
    """The family that ``family="auto"`` chooses for responses of these kinds."""
    if tuple(kinds) == ("binary", "binary"):
        return _NAMED["bernoulli"]
    margins = {kind: name for name, kind in KINDS.items()}
    return get_family([margins[kind] for kind in kinds])
