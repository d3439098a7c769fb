"""Reads an array that the lane coder wrote, as lanes.md specifies it."""

import math

import numpy as np
from stream_fields import Reader, Shape

TAPS = """-000 0-00 00-0 000- --00 -0-0 0--0 ---0 +-00 =000 0=00 00=0 +0-0 0+-0 -00- 0-0- 00-- --0-
+--0 -+-0 ++-0 =-00 -=00 +=00 ==00 -0=0 0-=0 =0-0 0=-0 +00- 0+0- -0-- 0--- +0=0 0+=0 --=0 =--0 -=-0
---- =0=0"""
SIZE_TAPS = "-000 0-00 --00 +-00 =000 0=00 00-0 -0-0 +0-0 0--0 0+-0 000-"
SIZE_WEIGHTS = [3, 3, 1, 1, 1, 1, 2, 1, 1, 1, 1, 2]


def offsets(words: str) -> np.ndarray:
    return np.array([["=-0+".index(sign) - 2 for sign in word] for word in words.split()])


def wrapped(x: np.ndarray) -> np.ndarray:
    return (x + 2**31) % 2**32 - 2**31


def kind_of(place: Shape, box: Shape) -> int:
    along = [min(i, 2) + (k < 2 and 2 <= i == box[k] - 1) for k, i in enumerate(place[:3])]
    return along[0] + 4 * along[1] + 16 * along[2] + 48 * (place[3] > 0)


def inside(taps: np.ndarray, place: Shape, box: Shape) -> np.ndarray:
    return np.flatnonzero(((taps + place >= 0) & (taps + place < box)).all(1))


def read_tables(data: Reader) -> np.ndarray:
    """The frequencies, by context and symbol."""
    bits: list[int] = []

    def bit() -> int:
        if not bits:
            bits.extend(np.unpackbits(np.frombuffer(data.take(1), "u1")).tolist())
        return bits.pop()

    def golomb(order: int) -> int:
        length, value = order, 1
        while not bit():
            length += 1
        for _ in range(length):
            value = 2 * value + bit()
        return value - 2**order

    tables, roots = np.zeros((64, 64), int), np.zeros(64, int)
    for table in tables:
        if bit():
            roots, root = np.zeros(64, int), 0
            for s in range(golomb(3)):
                step = golomb((root // 4 + 1).bit_length() - 1 if s else 5)
                roots[s] = root = root + (step + 1) // 2 if step % 2 else root - step // 2
        used = roots > 0
        table[used] = 1 + (4096 - used.sum()) * roots[used] ** 2 // (roots @ roots)
        table[table.argmax()] += 4096 - table.sum()
    return tables


class Predictor:
    def __init__(self, data: Reader, box: Shape) -> None:
        self.taps, self.origin = offsets(TAPS)[: data.number()], data.signed()
        unit, self.stored = 2 ** data.number(), {}
        places = {kind_of(place, box): place for place in np.ndindex(box)}
        while kind := data.number():
            others = inside(self.taps, places[kind], box)[1:]
            self.stored[kind] = [unit * data.signed() for _ in others]

    def weights(self, kind: int, near: np.ndarray) -> np.ndarray:
        """Of all taps that are near but the first."""
        if kind in self.stored:
            return np.array(self.stored[kind], int)
        weights = np.zeros(len(near) - 1, int)
        if len(near) > 1 and near[1] < 4:
            corner = (self.taps[near[1:]] == self.taps[near[:2]].sum(0)).all(1)
            weights[0], weights[corner] = 1024 * corner.any(), -1024
        return weights


class States:
    def __init__(self, words: bytes, lanes: int) -> None:
        self.words, self.x = np.frombuffer(words, "<u2").tolist()[::-1], np.zeros(lanes, int)
        self.refill()
        self.refill()

    def refill(self) -> None:
        for lane in np.flatnonzero(self.x < 2**15):
            self.x[lane] = self.x[lane] << 16 | self.words.pop()

    def symbols(self, tables: np.ndarray, active: np.ndarray) -> np.ndarray:
        ends, slot, lanes = tables.cumsum(1), self.x % 4096, np.arange(len(self.x))
        symbol = (ends <= slot[:, None]).sum(1)
        frequency = tables[lanes, symbol]
        after = frequency * (self.x >> 12) + slot - ends[lanes, symbol] + frequency
        self.x = np.where(active, after, self.x)
        self.refill()
        return symbol

    def bits(self, count: np.ndarray) -> np.ndarray:
        value, self.x = self.x % 2**count, self.x >> count
        self.refill()
        return value


def read_segment(
    states: States, tables: np.ndarray, active: np.ndarray, predictor: Predictor | None
) -> np.ndarray:
    """`active` and the result have the four modes of a box, and then the lanes."""
    box, size_taps = active.shape[:4], offsets(SIZE_TAPS)
    q, sizes = np.zeros(active.shape, int), np.zeros(active.shape, int)
    for backwards in np.ndindex(box[::-1]):
        at = backwards[::-1]
        base, total = q[at] + (predictor.origin if predictor else 0), q[at].copy()
        if predictor and len(near := inside(predictor.taps, at, box)):
            base, *others = q[*(predictor.taps[near] + at).T]
            gaps = np.reshape(others, (-1, len(base))).astype(int) - base
            total = wrapped(predictor.weights(kind_of(at, box), near) @ gaps)
        whole = wrapped(total + 512) >> 10
        fraction = wrapped(total - 1024 * whole)

        near = inside(size_taps, at, box)
        weights = np.array(SIZE_WEIGHTS)[near]
        expected = weights @ sizes[*(size_taps[near] + at).T] * (256 // max(weights.sum(), 1)) // 16
        expected = np.minimum(expected + 4, 2**22 - 1)
        octave = np.log2(expected).astype(int)
        level = 2 * octave - 4 + (expected >> octave - 1) % 2
        shift = np.maximum(level - 14, 0) // 2
        context = 4 * (level - 2 * shift) + (level < 12) * np.minimum(abs(fraction) // 128, 3)

        symbol = states.symbols(tables[context], active[at])
        escaped, octave = active[at] & (symbol == 63), np.maximum(symbol // 4 - 1, 0)
        plain = np.minimum(shift + octave, 15) * (active[at] & ~escaped)
        folded = (symbol - 4 * octave << plain) + states.bits(plain)
        residual = np.where(folded % 2, ~(folded >> 1), folded >> 1) * np.where(fraction < 0, -1, 1)
        own = sum(states.bits(8 * escaped) << 8 * i for i in range(4 * escaped.any()))
        q[at] = np.where(active[at], wrapped(np.where(escaped, own, base + whole + residual)), base)
        gap = q[at] - base
        size = abs(wrapped(1024 * gap - total)) // 128 if predictor else abs(wrapped(8 * gap))
        sizes[at] = active[at] * np.minimum(size, 2**21)
    return q


def read_lanes(data: Reader, shape: Shape, holes: np.ndarray | None = None) -> np.ndarray:
    """The array is predicted if it comes with a mask of holes."""
    long = [n for n in shape if n > 1] + [1] * 3
    extents = (*long[:3], math.prod(long[3:]))
    box, lanes = tuple(data.number() for _ in extents), data.number()
    predictor = None if holes is None else Predictor(data, box)
    tables = read_tables(data)
    cuts = tuple(-(-n // side) for n, side in zip(extents, box, strict=True))
    padded, whole = np.multiply(cuts, box), tuple(map(slice, extents))
    active = np.zeros(padded, bool)
    active[whole] = True if holes is None else ~holes.reshape(extents, order="F")
    split = [n for pair in zip(box, cuts, strict=True) for n in pair]
    order = [0, 2, 4, 6, 1, 3, 5, 7]
    boxes = active.reshape(split, order="F").transpose(order).reshape((*box, -1), order="F")
    boxes = np.pad(boxes, [(0, 0)] * 4 + [(0, -boxes.shape[4] % lanes)])
    sizes = [data.number() for _ in range(boxes.shape[4] // lanes)]
    parts = [
        read_segment(States(data.take(2 * size), lanes), tables, part, predictor)
        for size, part in zip(sizes, np.split(boxes, len(sizes), 4), strict=True)
    ]
    q = np.concatenate(parts, 4)[..., : math.prod(cuts)].reshape(box + cuts, order="F")
    return (
        q.transpose(np.argsort(order)).reshape(padded, order="F")[whole].reshape(shape, order="F")
    )
