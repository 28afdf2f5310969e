"""How often the MLE's 95% intervals cover the truth, in 1,000 data sets of 500 rows for each family.

Usage: python -m tests.validation.coverage
"""

import pandas as pd

import bayescorr as bc
from tests.cases import FAMILIES, label
from tests.measure import markdown


def coverage(family):
    means = ([0.2, -0.4, 0.1], [0.0, -0.2, 0.3])
    study = bc.power_study(
        500, [0.25, 0.75, 0], family=family, mean=means, n_sim=1000, seed=1, size=False, progress=False
    )
    table = study.table.set_index("term")
    return {"family": label(family), **table["coverage"][1:], "failed": table["failed"].max()}


if __name__ == "__main__":
    print(markdown(pd.DataFrame(map(coverage, FAMILIES))))
