"""The Tucker and Hierarchical Tucker formats."""

import ast
import copy
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._algebra import Decomposition, rounding_of
from ._arguments import Ranks, as_reals, real, target_of, whole
from ._domain import with_modes_in_front


def tree_of(tree: str, order: int) -> _core.Tree:
    if not isinstance(tree, str):
        raise TypeError(f'a tree is text, such as "balanced" or "((0,2),(1,3))", not {tree!r}')
    named = {"balanced": _core.Tree.balanced, "linear": _core.Tree.linear}
    return named[tree](order) if tree in named else _core.Tree.parse(tree)


def made_of(held: _core.Held) -> Any:
    tree, report = held.tree, held.report
    t = object.__new__(HTucker if tree else Tucker)
    vars(t).update(
        {"tree": tree} if tree else {},
        _held=held,
        _domain=held.domain,
        relative_error=report.relative_error,
        error_is_bound=report.error_is_bound,
        _report={
            "error_record": report.error_record,
            "error_from_original": report.error_from_original,
            "tolerance_met": report.tolerance_met,
            "error_is_estimate": report.error_is_estimate,
            "evaluations": report.evaluations,
            "error_in_scaled_units": report.error_in_scaled_units,
        },
    )
    return t


def is_the_identity(factor: np.ndarray) -> bool:
    n = len(factor)
    return (
        factor.shape == (n, n) and np.count_nonzero(factor) == n and (factor.diagonal() == 1).all()
    )


@dataclass(frozen=True, repr=False, eq=False)
class Tucker(Decomposition):
    """A core times a matrix in each mode. Those of a result are orthonormal in its weights.

    It unpacks as `core, factors = t`, so `Tucker(*t)` takes a result of TensorLy.
    """

    core: np.ndarray
    factors: list[np.ndarray]
    relative_error: float = 0.0
    error_is_bound: bool = False

    _fewest_modes = 1
    _array_names = ("core",)
    _of = staticmethod(made_of)

    def __post_init__(self) -> None:
        core, factors = as_reals(self.core), [as_reals(factor) for factor in self.factors]
        if [factor.shape[1:] for factor in factors] != [
            (rank,) for rank in core.shape
        ] or not factors:
            raise ValueError(
                f"a core of shape {core.shape} needs a matrix of that many columns for each mode, "
                f"got the shapes {[factor.shape for factor in factors]}"
            )
        real("relative_error", self.relative_error)
        vars(self).update(core=core, factors=factors, _report={})

    @classmethod
    def from_tensorly(cls, t: Any) -> "Tucker":
        return cls(*t)

    @classmethod
    def from_pyttb(cls, t: Any) -> "Tucker":
        return cls(t.core.double(), t.factor_matrices)

    def _own_shape(self) -> tuple[int, ...]:
        return tuple(len(u) or n for n, u in zip(self.core.shape, self._factors(), strict=True))

    @property
    def ranks(self) -> tuple[int, ...]:
        held = self._held
        return tuple(held.ranks) if held else self.core.shape

    def __iter__(self) -> Iterator[Any]:
        return iter([self.core, self.factors])

    def __repr__(self) -> str:
        return self._described(self.ranks)

    def _own_arrays(self) -> list[np.ndarray]:
        return [self.core, *self._factors()]

    def _as_attributes(self, arrays: list[np.ndarray]) -> dict[str, Any]:
        return {"core": arrays[0], "_stored_factors": arrays[1:]}

    def _factors(self) -> list[np.ndarray]:
        """With no entries for an identity, until `factors` is asked for."""
        if "factors" in vars(self):
            pairs = zip(self.factors, self._roots(), strict=True)
            return [u[:0, :0] if not roots and is_the_identity(u) else u for u, roots in pairs]
        return vars(self)["_stored_factors"]

    def _roots(self) -> list[list[float]]:
        return (self._domain and self._domain.roots) or [[]] * self.core.ndim

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "factors":
                return super().__getattr__(name)
            core = self.core
            whole = [
                u if u.size else np.diag(1 / np.array(roots or np.ones(n), core.dtype))
                for n, u, roots in zip(core.shape, self._factors(), self._roots(), strict=True)
            ]
            return vars(self).setdefault("factors", whole)

    def _constant(self, value: float) -> "Tucker":
        core = np.full([1] * self.ndim, value, self.dtype)
        return Tucker(core, [np.ones((n, 1), self.dtype) for n in self.shape])

    def _like(self, other: Decomposition) -> "Tucker":
        return other.to_tucker()

    def singular_values(self) -> list[np.ndarray]:
        """Of each mode's unfolding, largest first."""
        core = self._parts().arrays()[0]
        unfoldings = (np.moveaxis(core, k, 0).reshape(n, -1) for k, n in enumerate(core.shape))
        return [np.linalg.svd(unfolding, compute_uv=False) for unfolding in unfoldings]

    def refine(self, x: ArrayLike, sweeps: int = 1) -> "Tucker":
        """Lowers the error against x at the same ranks, by HOOI."""
        values = as_reals(x)
        dtype = np.result_type(values, self.dtype)
        count = whole("sweeps", sweeps, most=2**31 - 1)
        return made_of(_core.refine(self._parts(dtype), values.astype(dtype, copy=False), count))

    def to_tucker(self) -> "Tucker":
        return self

    def to_htucker(
        self, *, tol: float | None = None, ranks: Ranks | None = None, tree: str = "balanced"
    ) -> "HTucker":
        """Exactly, unless there is a target."""
        target = target_of(tol, 2**31 - 1 if tol is None and ranks is None else ranks)
        return made_of(_core.to_htucker(self._parts(), target, tree_of(tree, self.ndim)))


@dataclass(frozen=True, repr=False, eq=False)
class HTucker(Decomposition):
    """`nodes` run through the tree in pre-order: n x r at a leaf, r_left x r_right x r inside."""

    tree: str
    nodes: list[np.ndarray]
    relative_error: float = 0.0
    error_is_bound: bool = False

    _fewest_modes = 2
    _array_names = ("nodes",)
    _of = staticmethod(made_of)

    def __post_init__(self) -> None:
        nodes = [as_reals(node) for node in self.nodes]
        tree = str(tree_of(self.tree, (len(nodes) + 1) // 2))
        vars(self).update(tree=tree, nodes=nodes, _report={})
        if [node.ndim for node in nodes[1:]] != [3 - (k is not None) for k in self._leaves()[1:]]:
            raise ValueError(
                f"the tree {tree} needs a matrix for each leaf and an array of order 3 for each "
                f"other node, got the shapes {[node.shape for node in nodes]}"
            )

    def _leaves(self) -> list[int | None]:
        """For each node its mode, if it is a leaf."""

        def below(node: Any) -> list[int | None]:
            return [node] if isinstance(node, int) else [None, *below(node[0]), *below(node[1])]

        return below(ast.literal_eval(self.tree))

    def _own_shape(self) -> tuple[int, ...]:
        lengths = {k: len(node) for k, node in zip(self._leaves(), self.nodes, strict=True)}
        return tuple(lengths[k] for k in range(len(lengths) - 1))

    @property
    def ranks(self) -> tuple[int, ...]:
        """Of the nodes below the root."""
        held = self._held
        return tuple(held.ranks if held else (node.shape[-1] for node in self.nodes[1:]))

    def __iter__(self) -> Iterator[Any]:
        return iter([self.tree, self.nodes])

    def __repr__(self) -> str:
        return self._described(self.ranks)

    def _own_arrays(self) -> list[np.ndarray]:
        return self.nodes

    def _as_attributes(self, arrays: list[np.ndarray]) -> dict[str, Any]:
        return {"nodes": arrays}

    def _constant(self, value: float) -> "HTucker":
        shape = self.shape
        nodes = [
            np.ones((1, 1, 1) if k is None else (shape[k], 1), self.dtype) for k in self._leaves()
        ]
        return HTucker(self.tree, [value * nodes[0], *nodes[1:]])

    def _with_modes_in_front(self, more: int, other: Decomposition) -> Decomposition:
        """In the other's tree, if this is that one without those modes. No core is then formed."""
        if not isinstance(other, HTucker):
            return super()._with_modes_in_front(more, other)
        own, one = iter(self._arrays()), np.ones((1, 1), self.dtype)

        def pruned(node: Any) -> Any:
            if isinstance(node, int):
                return node - more if node >= more else None
            kept = tuple(part for part in map(pruned, node) if part is not None)
            return kept if len(kept) == 2 else next(iter(kept), None)

        def nodes_of(node: Any) -> list[np.ndarray]:
            if isinstance(node, int):
                return [next(own) if node >= more else one]
            top = None if None in map(pruned, node) else next(own)
            left, right = nodes_of(node[0]), nodes_of(node[1])
            ranks = left[0].shape[-1], right[0].shape[-1]
            if top is None:
                top = np.eye(max(ranks), dtype=self.dtype).reshape(*ranks, -1)
            return [np.atleast_3d(top), *left, *right]

        tree = ast.literal_eval(other.tree)
        if pruned(tree) != ast.literal_eval(self.tree):
            return super()._with_modes_in_front(more, other)
        longer = copy.copy(self)
        vars(longer).update(tree=other.tree)
        return made_of(longer._assembled(nodes_of(tree), with_modes_in_front(self._domain, more)))

    def _like(self, other: Decomposition) -> "HTucker":
        if isinstance(other, HTucker):
            return other
        return other.to_tucker().to_htucker(tree=self.tree)

    def to_tucker(self) -> Tucker:
        t = made_of(_core.to_tucker(self._parts()))
        # The conversion adds only rounding, so the error that was reported stays.
        vars(t).update(relative_error=self.relative_error, error_is_bound=self.error_is_bound)
        if self._report.get("error_in_scaled_units"):
            t._report["error_in_scaled_units"] = True
            vars(t).update(_held=t._assembled(t._arrays(), t._domain))
        return t


def concatenate(
    parts: Iterable[Decomposition],
    axis: int = 0,
    *,
    tol: float | None = None,
    ranks: Ranks | None = None,
) -> Any:
    """One after another, in the first one's format: exactly, or rounded to a target."""
    given = [parts] if isinstance(parts, Decomposition) else list(parts)
    if not given or not all(isinstance(t, Decomposition) for t in given):
        raise TypeError("concatenate takes a list of one or more decompositions")
    first, dtype = given[0], np.result_type(*(t.dtype for t in given))
    (mode,) = first._modes(whole("the axis", axis, -first.ndim))
    alike = [first._like(t)._parts(dtype) for t in given]
    return made_of(_core.concatenate(alike, mode, rounding_of(tol, ranks)))


def load(path: str | os.PathLike[str]) -> Tucker | HTucker:
    """The decomposition in an HDF5 archive."""
    return made_of(_core.load(os.fspath(path)))
