"""The compiled likelihood as one PyTensor operation, and the scale on which PyMC samples drifts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmix._posterior.kernel import value_and_gradient
from bayesmix._posterior.versions import gradient_method


class LogLikelihood(Op):
    """(drifts and weights, observed covariance, `Likelihood.packed`) -> (ln L, its gradient).

    The graph is an input, so the same compiled code serves every graph.
    """

    # The kernel's name holds a digest of its source, so PyTensor's cache cannot outlive it.
    __props__ = ("version",)
    version = value_and_gradient.__qualname__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x).astype("float64") for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        outputs[0][0], outputs[1][0] = value_and_gradient(*inputs)

    def pull_cotangents(self, inputs: list, outputs: list, cotangents: list) -> list:
        undefined = [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return undefined
        return [cotangents[0] * outputs[1], *undefined[1:]]


setattr(LogLikelihood, gradient_method(), LogLikelihood.pull_cotangents)


@register_funcify_default_op_cache_key(LogLikelihood)
def _in_numba(op: LogLikelihood, **_: Any) -> Callable:
    @numba_njit
    def log_likelihood(values: np.ndarray, observed: np.ndarray, packed: np.ndarray) -> Any:
        return value_and_gradient(values, observed, packed)

    return log_likelihood


class Softplus(Transform):
    """drift = unit * ln(1 + exp(x)). On a log scale, drifts near zero would sample badly."""

    name = "softplus"

    def __init__(self, unit: np.ndarray) -> None:
        self._unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        scaled = value / self._unit
        return scaled + pt.log1mexp(-scaled)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._unit * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self._unit) - pt.softplus(-value)
