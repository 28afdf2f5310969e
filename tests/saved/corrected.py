"""Fits of format 1 whose formulas now mean something else. Only a release that writes format 1 can make them.

Usage, with that release installed: python tests/saved/corrected.py FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import bayescorr as bc

MODELS = {
    "booleans": ("I(old + tall)", {}),
    "buffer": ("np.maximum(x1, x2, x3)", {}),
    "repeated": ("I(center(x1) * (center(x1) > 0))", {}),
    "weights": ("bs(x1, df=5) + scale(x2)", {"weights": "n"}),
    "scale": ("x1", {"scale": "I(old + tall)"}),
    "square": ("x1 + x1**2", {}),
    "cells": ("0 + site", {}),
}
NEW = {
    "x1": [0.2, 0.6, 0.9], "x2": [0.7, 0.3, 0.8], "x3": [0.95, 0.1, 0.5],
    "old": [False, True, True], "tall": [True, False, True], "site": ["a", "b", "c"],
}  # fmt: skip

if __name__ == "__main__":
    data = (
        bc.simulate(150, [0.2, 1, 0, 0], seed=1)
        .sort_values("x1", ignore_index=True)
        .assign(
            old=lambda d: d["x1"] > 0.5,
            tall=lambda d: d["x2"] > 0.5,
            site=np.resize(["a", "b", "c"], 150),
            n=lambda d: np.where(d["x1"] < 0.3, 5, 1),
        )
    )
    for name, (terms, options) in MODELS.items():
        fit, path = bc.Model(f"y1 + y2 ~ {terms}", data, **options).fit_mle(), Path(sys.argv[1]) / f"{name}.nc"
        fit.save(path)
        answers = {"predict": fit.predict(NEW).to_numpy().tolist(), "warnings": fit.warnings}
        path.with_suffix(".json").write_text(json.dumps(answers) + "\n")
