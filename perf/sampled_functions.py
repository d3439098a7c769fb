"""Functions of many indices, and small tensors on which an estimate can be checked."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


def inverse_distance(i: np.ndarray) -> np.ndarray:
    return np.square(i + 1.0).sum(1) ** -0.5


def inverse_sum(i: np.ndarray) -> np.ndarray:
    return 1 / (1.0 + i.sum(1))


def chain(i: np.ndarray) -> np.ndarray:
    x = i / 31 * 2 - 1
    return np.exp(-0.5 * np.square(x).sum(1) - 0.4 * (x[:, 1:] * x[:, :-1]).sum(1))


def damped_wave(i: np.ndarray) -> np.ndarray:
    return np.sin(i.sum(1) / 31) * np.exp(-np.sqrt(np.square(i / 31).sum(1)))


FUNCTIONS: dict[str, tuple[Function, tuple[int, ...]]] = {
    "the paper's, 15^8": (inverse_distance, (15,) * 8),
    "the paper's, 32^16": (inverse_distance, (32,) * 16),
    "the inverse of a sum, 32^10": (inverse_sum, (32,) * 10),
    "a Gaussian chain, 32^10": (chain, (32,) * 10),
    "a damped wave, 32^10": (damped_wave, (32,) * 10),
}


def small_case(seed: int) -> tuple[np.ndarray, float, str]:
    """A tensor of order 2 to 7, a tolerance and a tree. Some have peaks, a front or a kink."""
    random = np.random.default_rng(seed)
    order = int(random.integers(2, 8))
    longest = [300, 60, 24, 13, 9, 7][order - 2]
    shape = random.integers(max(3, longest // 2), longest + 1, order)
    x = np.stack(np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij"), -1)
    a, centre = random.uniform(0.2, 2, order), random.uniform(0, 1, order)
    off = x - centre

    def of_low_rank() -> np.ndarray:
        terms = [np.ix_(*[random.normal(size=n) for n in shape]) for _ in range(8)]
        return np.sum(
            [0.3**j * np.prod(np.broadcast_arrays(*t), 0) for j, t in enumerate(terms)], 0
        )

    kinds: list[Callable[[], np.ndarray]] = [
        lambda: 1 / (0.02 + x @ a),
        lambda: np.cos(6 * x @ a / np.sqrt(order)) * np.exp(-(off**2).sum(-1)),
        lambda: np.exp(-30 * off**2 @ a - 10 * (off @ a) ** 2),
        lambda: np.sqrt(0.01 + off**2 @ a),
        lambda: np.log(1.01 + np.sin(x @ a)),
        lambda: (1 + x @ a) ** -(order + 1.0),
        lambda: np.tanh(3 * (x - 0.5) @ a),
        of_low_rank,
        lambda: (
            np.exp(-50 * (off**2).sum(-1)) + 0.5 * np.exp(-50 * ((x - 1 + centre) ** 2).sum(-1))
        ),
        lambda: abs(off @ a) ** 3,
    ]
    tensor = kinds[seed % len(kinds)]()
    return tensor, 10.0 ** -random.integers(2, 9), ["balanced", "linear"][random.integers(2)]
