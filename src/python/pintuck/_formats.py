"""The Tucker and Hierarchical Tucker formats."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Ranks, as_reals, target_of


@dataclass(frozen=True)
class Tucker:
    """A core times a matrix with orthonormal columns in each mode."""

    core: np.ndarray
    factors: list[np.ndarray]
    relative_error: float
    error_is_bound: bool

    @property
    def ranks(self) -> tuple[int, ...]:
        return self.core.shape

    def reconstruct(self) -> np.ndarray:
        x = self.core
        for factor in self.factors:
            x = np.tensordot(x, factor, (0, 1))
        return x

    def to_tensorly(self) -> Any:
        import tensorly

        factors = [tensorly.tensor(factor) for factor in self.factors]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core), factors))


@dataclass(frozen=True)
class HTucker:
    """`nodes` run through the tree in pre-order: n x r at a leaf, r_left x r_right x r inside."""

    tree: str
    nodes: list[np.ndarray]
    relative_error: float
    error_is_bound: bool

    def to_tucker(self) -> Tucker:
        factors: dict[int, np.ndarray] = {}

        def core_below(node: Any, arrays: Iterator[np.ndarray]) -> np.ndarray:
            own = next(arrays)
            if isinstance(node, int):
                factors[node] = own
                return np.eye(own.shape[1], dtype=own.dtype)
            left, right = core_below(node[0], arrays), core_below(node[1], arrays)
            return np.tensordot(left, np.tensordot(right, own, (-1, 1)), (-1, -2))

        core = core_below(ast.literal_eval(self.tree), iter(self.nodes))[..., 0]
        in_order = [factors[mode] for mode in sorted(factors)]
        return Tucker(
            core.transpose(np.argsort(list(factors))),
            in_order,
            self.relative_error,
            self.error_is_bound,
        )

    def reconstruct(self) -> np.ndarray:
        return self.to_tucker().reconstruct()

    def to_tensorly(self) -> Any:
        """In the Tucker format, since TensorLy has no hierarchical one."""
        return self.to_tucker().to_tensorly()


def tucker(
    x: ArrayLike,
    *,
    tol: float | None = None,
    ranks: Ranks | None = None,
    method: str = "auto",
    seed: int = 0,
) -> Tucker:
    """To a relative error in the Frobenius norm, or to ranks: one for all, or one for each mode."""
    (core, *factors), report = _core.tucker(as_reals(x), target_of(ranks, tol=tol), method, seed)
    return Tucker(core, factors, report.relative_error, report.error_is_bound)


def htucker(
    x: ArrayLike,
    *,
    tol: float | None = None,
    ranks: Ranks | None = None,
    tree: str = "balanced",
    method: str = "auto",
    seed: int = 0,
) -> HTucker:
    """The tree is "balanced", "linear", or such as "((0,2),(1,3))"."""
    array = as_reals(x)
    named = {"balanced": _core.Tree.balanced, "linear": _core.Tree.linear}
    parsed = named[tree](array.ndim) if tree in named else _core.Tree.parse(tree)
    nodes, report = _core.htucker(array, target_of(ranks, tol=tol), parsed, method, seed)
    return HTucker(str(parsed), nodes, report.relative_error, report.error_is_bound)
