"""Check that the last axis of a value, or of a distribution's shape, holds two responses."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayescorr._base.errors import BayescorrError

_REMEDY = "Give the two responses as two columns, as in np.column_stack([first, second])."


def as_pair(value: TensorVariable) -> TensorVariable:
    """The value, refused now if its shape is known to be wrong, and otherwise checked whenever it is used."""
    value = pt.as_tensor(value)
    if value.ndim == 0:
        raise BayescorrError(f"A bivariate value must be a pair, not a single number. {_REMEDY}")
    length = value.type.shape[-1]
    if length is None:
        check = CheckAndRaise(BayescorrError, f"The last axis of a bivariate value must have a length of 2. {_REMEDY}")
        return check(value, pt.eq(value.shape[-1], 2))
    if length != 2:
        raise BayescorrError(f"The last axis of a bivariate value must have a length of 2, not {length}. {_REMEDY}")
    return value


def check_shape(shape: object) -> None:
    """PyMC takes a shape from `observed` if none is given, and ignores its last entry. A symbolic one passes."""
    if isinstance(shape, Integral):
        shape = (shape,)
    if not isinstance(shape, tuple | list | np.ndarray) or not len(shape):
        return
    if isinstance(shape[-1], Integral) and shape[-1] != 2:
        raise BayescorrError(
            f"A bivariate distribution's shape, or its observed data, must have a last axis of length 2, not "
            f"{shape[-1]}. {_REMEDY} For n pairs that are not observed, write shape=(n, 2) or size=n."
        )
