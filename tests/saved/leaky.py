"""A posterior whose two means have independent intercepts. Only a release before format 4 can make it.

Usage, with such a release installed: python tests/saved/leaky.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import bayescorr as bc

if __name__ == "__main__":
    data = pd.read_csv(Path(__file__).parent.parent / "reference" / "data" / "sim_visits_600.csv")[:160]
    bc.Model("y1 + y2 ~ 1", data, mean="(1 | id)").sample(20, chains=2, seed=1).save(Path(sys.argv[1]) / "visits.nc")
