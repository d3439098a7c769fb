"""Reads a coded stream as stream.md specifies it: slowly, and without looking for damage."""

import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
from read_lanes import read_lanes
from stream_fields import Reader, Shape


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self.data = Reader(data)
        self.code, self.range = self.word() << 32 | self.word(), 2**64 - 1
        self.probabilities: dict[tuple, tuple[int, int]] = {}

    def word(self) -> int:
        return int.from_bytes(self.data.take(4).ljust(4, b"\0"), "big")

    def narrow(self, start: int, size: int) -> None:
        self.code, self.range = self.code - start, size
        if size < 2**32:
            self.code, self.range = self.code << 32 | self.word(), size << 32

    def bit(self, name: tuple, ones: int = 1, of: int = 2) -> int:
        probability, seen = self.probabilities.get(name, ((ones << 24) // of, 10))
        zero = self.range - (self.range >> 16) * (probability >> 8 | 1)
        bit = self.code >= zero
        shift = seen.bit_length() - 1
        probability += (2**24 - 1 - probability) >> shift if bit else -(probability >> shift)
        self.probabilities[name] = probability, min(seen + 1, 256)
        self.narrow(*((zero, self.range - zero) if bit else (0, zero)))
        return int(bit)

    def plain(self, count: int) -> int:
        value = 0
        for part in [16] * (count // 16) + [count % 16] * (count % 16 > 0):
            size = self.range >> part
            digit = self.code // size
            self.narrow(digit * size, size)
            value = value << part | digit
        return value

    def integer(self, level: int, signs: tuple[int, int], width: int) -> int:
        c = level if level < 26 else 24 + level % 2
        mean, shift = (5 + c % 2 * 2) << c // 2, max(level - 14, 0) // 2
        if not self.bit(("nonzero", c), mean, mean + 300):
            return 0
        count = length = 0
        while count < 12 and self.bit(
            ("more", c, count), *((mean, mean + 700) if c < 14 else (1, 2))
        ):
            count += 1
        if count == 12:
            while length < width - 1 and self.bit(("longer", c)):
                length += 1
            count = 11 + (1 << length | self.plain(length))
        if shift > 0:
            count = (2 * count + self.bit(("top", c, count > 0))) << shift - 1 | self.plain(
                shift - 1
            )
        return -count - 1 if self.bit(("negative", *signs)) else count + 1


def eighths(x: int) -> int:
    octave = x.bit_length() - 1
    return 8 * octave + (x << 3 >> octave & 7)


def read_segment(
    coder: RangeDecoder, q: np.ndarray, offsets: list[int], wavelets: list[bool], width: int
) -> None:
    used = []
    for extent in q.shape:
        used.append(coder.plain(extent.bit_length()))
        if used[-1] == 0:
            return
    n = used[0]
    sizes: dict[Shape, list[int]] = defaultdict(lambda: [0] * n)
    has_parents = wavelets[0] and offsets[0] == 0
    for backwards in np.ndindex(*used[:0:-1]):
        at = backwards[::-1]
        adjacent, second, parents = [], [], []
        for k, i in enumerate(at[:3]):
            adjacent += [(*at[:k], i - 1, *at[k + 1 :])] * (i > 0)
            second += [(*at[:k], i - 2, *at[k + 1 :])] * (i > 1)
            parent = (offsets[k + 1] + i) // 2 - offsets[k + 1]
            parents += [(*at[:k], parent, *at[k + 1 :])] * (wavelets[k + 1] and 0 <= parent < i)
        weight = 5 + 5 * len(adjacent) + 2 * len(second) + len(parents) + has_parents
        beside = [sum(sizes[r][i] for r in adjacent) for i in [0, *range(n), n - 1]]
        near = [
            beside[i]
            + 3 * beside[i + 1]
            + beside[i + 2]
            + sum(sizes[r][i] for r in 2 * second + parents)
            for i in range(n)
        ]
        row, own = q[:, *at], sizes[at]
        above = q[:, *adjacent[0]] if adjacent else np.zeros(n, int)
        last = second_last = sizes[adjacent[0]][0] if adjacent else 0
        for first in range(0, n, 16):
            if not any([last, second_last, *near[first : first + 16]]):
                hint = has_parents and first > 0 and any(own[first // 2 : first // 2 + 8])
                if not coder.bit(("any", hint), 1, 8 if hint else 32):
                    continue
            for i in range(first, min(first + 16, n)):
                total = near[i] + 3 * last + 2 * second_last + (own[i // 2] if has_parents else 0)
                level = (eighths(total) + 56 - eighths(weight)) // 4 if total else 0
                value = coder.integer(
                    level, (np.sign(row[i - 1]) if i else 0, np.sign(above[i])), width
                )
                row[i], own[i] = value, min(abs(value), 2 ** (width - 5) - 1)
                last, second_last = own[i], last


def read_integers(data: Reader, shape: Shape, width: int, wavelets: Shape = ()) -> np.ndarray:
    halvings = data.number()
    if halvings == 13:
        return read_lanes(data, shape).astype(f"i{width // 8}")
    order = [k for k, n in enumerate(shape) if n > 1]
    kept = 1 if order and shape[order[0]] >= 16 else 0
    order[kept:] = sorted(order[kept:], key=lambda k: -shape[k])
    order = order or [0]
    q = np.zeros([shape[k] for k in order], f"i{width // 8}")
    for segment, size in enumerate([data.number() for _ in range(2**halvings)]):
        offsets, extents = [0] * q.ndim, list(q.shape)
        for halving in reversed(range(halvings)):
            k = int(np.argmax([extents[0] // 2, *extents[1:]]))
            lower = (extents[k] + 1) // 2
            offsets[k] += lower * (segment >> halving & 1)
            extents[k] = extents[k] - lower if segment >> halving & 1 else lower
        part = q[*(slice(o, o + n) for o, n in zip(offsets, extents, strict=True))]
        coder = RangeDecoder(data.take(size))
        if part.size:
            read_segment(coder, part, offsets, [k in wavelets for k in order], width)
    return q.transpose(np.argsort(order)).reshape(shape)


def read_lorenzo(data: Reader, shape: Shape, width: int) -> np.ndarray:
    modes = data.number()
    q = read_integers(data, shape, width)
    for k in range(q.ndim):
        q = q.cumsum(k, dtype=q.dtype) if modes >> k & 1 else q
    return q


def fixed_basis(kind: int, n: int) -> np.ndarray:
    if kind == 2:
        cosines = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(n)) / n)
        return cosines / np.linalg.norm(cosines, axis=0)
    low = [
        0.852698679009403419,
        0.377402855612653764,
        -0.110624404418423409,
        -0.023849465019380002,
        0.037828455506995461,
    ]
    high = [
        0.788485616405664398,
        -0.418092273222212201,
        -0.040689417609558437,
        0.064538882628938439,
        0,
    ]
    analysis = np.eye(n)
    while kind == 1 and n >= 8:
        x = np.pad(analysis[:n], ((4, 4), (0, 0)), "reflect")
        bands = [
            sum(taps[abs(j)] * x[4 + j : 4 + j + n] for j in range(-4, 5)) for taps in (low, high)
        ]
        analysis[:n] = np.vstack([np.array(bands[0])[::2], np.array(bands[1])[1::2]])
        n = (n + 1) // 2
    return np.linalg.inv(analysis)


def read_transformed(data: Reader, shape: Shape, width: int, dtype: type) -> np.ndarray:
    low, high, scale, mean = (data.real() for _ in range(4))
    kinds, bases = [], []
    for n in shape:
        kinds.append(data.number())
        rank = data.number() if kinds[-1] >= 2 else n
        if kinds[-1] == 3:
            kind = data.number()
            q, r = np.linalg.qr(
                fixed_basis(kind, n) @ read_integers(data, (n, rank), 64, (0,) * (kind == 1))
            )
            bases.append(q * np.sign(r.diagonal()))
        else:
            bases.append(fixed_basis(kinds[-1], n)[:, :rank])
    step, of_ones, of_others = data.real(), data.signed(), data.signed()
    q = read_integers(
        data, tuple(b.shape[1] for b in bases), width, tuple(np.flatnonzero(np.equal(kinds, 1)))
    )
    y = (q + np.sign(q) * np.where(abs(q) == 1, of_ones, of_others) / 256) * step
    for basis in bases:
        y = np.tensordot(y, basis, (0, 1))
    y = np.clip((y + mean) / scale, low, high).astype(dtype)
    if step := data.real():
        y = np.clip(y + read_integers(data, shape, width) * step / scale, low, high)
    return y


def read_mask(data: Reader, shape: Shape, dtype: type) -> np.ndarray:
    return read_lorenzo(data, shape, 32 if dtype is np.float32 else 64) % 2 == 1


def read_quantised(data: Reader, shape: Shape, dtype: type, first: int) -> np.ndarray:
    form, holes = first & ~12, np.zeros(shape, bool)
    if form == 16 and first & 4:
        holes = read_mask(data, shape, dtype)
    kind = data.number()
    origin, step, low, high = (data.real() if kind == 0 else 0 for _ in range(4))
    table = np.array([data.real() for _ in range(data.number() if kind == 4 else 0)])
    if form == 16:
        q = read_lanes(data, shape, holes)
    elif form == 2:
        q = read_lorenzo(data, shape, 64 if first & 8 else 32)
    else:
        least, size = data.signed(), data.number()
        codes = np.zeros((holes.size, 8), "u1")
        codes[:, :size] = np.frombuffer(data.take(holes.size * size), "u1").reshape(-1, size)
        holes = (codes[:, :size] == 255).all(1).reshape(shape, order="F") & bool(first & 4)
        q = codes.view("<i8").reshape(shape, order="F") + least
    if kind == 0:
        return np.where(holes, np.nan, np.clip(q * step + origin, low, high))
    if kind == 4:
        return np.where(holes, np.nan, table.take(q, mode="clip"))
    sizes = np.where(q < 0, ~q, q).astype(f"i{2**kind}").view(f"f{2**kind}")
    return np.where(holes, np.nan, np.where(q < 0, -sizes, sizes))


def read_logarithm(data: Reader, shape: Shape) -> np.ndarray:
    dtype = np.float32 if data.number() == 4 else np.float64
    knee, centre, steep, lift, low, high = (data.real() for _ in range(6))
    y, slope = read_block(data, shape, dtype).astype(float), 1 / np.log(2)
    m = (abs(y) - slope if knee else y) + centre
    size = np.exp2(m - np.minimum(m - steep, 0) / 2 + lift)
    if knee:
        size = np.where(abs(y) < slope, y / slope * knee, np.copysign(size, y))
    return np.clip(size, low, high)


def read_layer(data: Reader, shape: Shape, dtype: type, form: int) -> np.ndarray:
    if form == 32:
        kept = [data.real() for _ in range(data.number())]
        y = read_block(data, shape, dtype)
        y[np.isnan(y)] = kept[0]
        for value in kept[1:]:
            y[read_mask(data, shape, dtype)] = value
        return y
    if form == 33:
        low, high = data.real(), data.real()
        y = np.where(read_mask(data, shape, dtype), -1, 1) * read_block(data, shape, dtype)
        return np.clip(y, low, high) if low < 0 < high else y
    if form == 34:
        return read_logarithm(data, shape)
    kind, shift, low, high = data.number(), data.real(), data.real(), data.real()
    y = read_block(data, shape, dtype).astype(float)
    return np.clip([y + shift, y + shift * abs(y), np.rint(y)][kind], low, high)


def read_block(data: Reader, shape: Shape, dtype: type) -> np.ndarray:
    first = data.number()
    if first >= 32:
        return read_layer(data, shape, dtype, first).astype(dtype)
    form = first & ~12
    if form == 0:
        y = np.full(shape, data.real())
    elif form == 1:
        y = read_transformed(data, shape, 64 if first & 8 else 32, dtype)
    else:
        y = read_quantised(data, shape, dtype, first)
    if first & 4 and form < 3:
        y[read_mask(data, shape, dtype)] = np.nan
    return y.astype(dtype)


def skip_additions(d: Reader, flags: int) -> None:
    """What version 2 has after the error figures."""
    for _ in range(1 + bool(flags & 128)):
        d.real()
    for _ in range(d.number() // 8 if flags & 256 else 0):
        d.real()
    for _ in range(bool(flags & 512) + bool(flags & 1024)):
        d.real()
    if flags & 2048:
        d.take(d.number())


def read_stream(path: str) -> np.ndarray:
    stream = Path(path).read_bytes()
    version = stream[4]
    assert stream[:4] == b"\x89PTK"
    assert version <= 2
    length, checksum = np.frombuffer(stream[-8:], "<u4").tolist()
    d, blocks = Reader(stream[-8 - length : -8]), Reader(stream[5:])
    assert zlib.crc32(d.data) == checksum
    shape, tile, layout = np.array([[d.number() for _ in range(3)] for _ in range(d.number())]).T
    flags = d.number()
    if d.number():
        d.real()
    for read in [d.number] * (2 + len(shape)) + [d.real] * 5:
        read()
    if version > 1:
        skip_additions(d, flags)
    if flags & 2:
        d.take(d.number())
        mode = d.number()
        scale, shift = np.array([[d.real(), d.real()] for _ in range(shape[mode])]).T
    low, high = (d.real(), d.real()) if flags & 4 else (-np.inf, np.inf)
    if flags & 8:
        d.number()
        d.take(d.number())
    in_pieces = 0
    for _ in range(d.number() if flags & 64 else 0):
        in_pieces += d.number()
        d.take(4)

    x = np.empty(shape, np.float32 if flags & 3 == 1 else np.float64)
    in_layout, tile = x.transpose(layout), tile[layout]
    while d.data:
        if version > 1 and (tile == shape[layout]).all():
            first, repeats, payload = 0, 1, stream[5 : -8 - length - in_pieces]
        else:
            first, repeats, payload = d.number(), d.number(), blocks.take(d.number())
        assert zlib.crc32(payload) == int.from_bytes(d.take(4), "little")
        for block in range(first, first + repeats):
            place = np.unravel_index(block, -(-shape[layout] // tile), order="F")
            part = in_layout[*(slice(i * n, (i + 1) * n) for i, n in zip(place, tile, strict=True))]
            part[...] = read_block(
                Reader(payload), part.squeeze().shape or (1,), x.dtype.type
            ).reshape(part.shape)
    if flags & 2:
        x = np.clip(np.moveaxis(np.moveaxis(x, mode, -1) * scale - shift, -1, mode), low, high)
    return x.astype("f4" if flags & 1 else "f8")
