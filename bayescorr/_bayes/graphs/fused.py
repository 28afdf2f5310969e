"""The compiled likelihood as one PyTensor Op, which returns its value and gradient together."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescorr._engine.evaluate import evaluate
from bayescorr._problem.problem import Problem


class FusedLikelihood(Op):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._ready: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "_ready": None}  # a kernel's address holds only in its own process

    def make_node(self, theta: Any) -> Apply:
        return Apply(
            self,
            [pt.as_tensor_variable(theta)],
            [pt.dscalar(), pt.tensor(dtype="float64", shape=self.problem.start.shape)],
        )

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        problem = self.problem
        stage, work = self._ready = self._ready or (problem.stage(), problem.workspace())
        value = evaluate(stage, problem.data, problem.data.shape[1], np.array(inputs[0]), 1, 0.0, 0.0, *work[:3])
        outputs[0][0] = np.array(value - problem.log_units if np.isfinite(value) else -np.inf)
        outputs[1][0] = work.grad.copy()

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback
