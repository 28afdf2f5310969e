"""How the Gaussian dependence divides its own room in the block."""

from bayescorr._engine.block import OWN, SIZE, d1, d2
from bayescorr._families.margins import base as margin

ONE, TWO = OWN, OWN + margin.LENGTH  # the margins' blocks
RHO, PLUS, MINUS, SLOPE, BEND, HAS_POINT, _NEXT = (TWO + margin.LENGTH + k * SIZE for k in range(7))

# Derivatives in the inputs use the offsets d1 and d2 too, from here. Two spare lines follow them.
INPUTS = _NEXT - d1.py_func(0)
FREE = INPUTS + d2.py_func(5, 2)
