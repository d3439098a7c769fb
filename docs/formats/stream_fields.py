"""The numbers of a coded stream, as stream.md spells them."""

import math

Shape = tuple[int, ...]


class Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def take(self, size: int) -> bytes:
        taken, self.data = self.data[:size], self.data[size:]
        return taken

    def number(self) -> int:
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def signed(self) -> int:
        value = self.number()
        return ~(value >> 1) if value & 1 else value >> 1

    def real(self) -> float:
        mantissa, exponent = self.signed(), self.signed()
        return (
            math.ldexp(mantissa, exponent)
            if mantissa
            else [0, math.inf, -math.inf, math.nan][exponent]
        )
