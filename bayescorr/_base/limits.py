"""Sizes past which a request is refused at once, before it can exhaust memory or time."""

FORMULA_LENGTH = 5_000
TERMS = 500  # columns of one design matrix, and terms of one formula
LEVELS = 200  # levels of a factor
SPLINE_SIZE = 100  # df or degree of a spline or polynomial
CATEGORIES = 50  # categories of an ordinal response
GROUPS = 20_000  # levels of a grouping column
VARYING = 6  # coefficients that one term lets vary by group
DESIGN_CELLS = 200_000_000  # rows x columns of one design matrix
STORED_CELLS = 200_000_000  # draws x parameters, or draws x rows, held in memory
EXPANDED_ROWS = 20_000_000  # rows simulated at once
REPLICATES = 10_000_000
SIMULATIONS = 1_000_000
CHAINS = 256
FILE_BYTES = 4 * 2**30  # of a text table, after decompression
