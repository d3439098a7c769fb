"""One PTX instruction as one C++ statement."""

import re
from collections.abc import Callable

TYPE = re.compile(r"[bsuf]\d+|pred")
OPERATORS = {"add": "+", "sub": "-", "and": "&", "or": "|", "xor": "^"}
COMPARISONS = {
    "eq": "==",
    "ne": "!=",
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "lo": "<",
    "ls": "<=",
    "hi": ">",
    "hs": ">=",
}
ROUNDINGS = {"rni": "std::nearbyint", "rzi": "std::trunc", "rmi": "std::floor", "rpi": "std::ceil"}
FLOAT_FORMS = {
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "std::fma({0}, {1}, {2})",
    "mad": "std::fma({0}, {1}, {2})",
    "min": "std::fmin({0}, {1})",
    "max": "std::fmax({0}, {1})",
    "neg": "-{0}",
    "abs": "std::fabs({0})",
    "sqrt": "std::sqrt({0})",
    "rcp": "1 / {0}",
    "rsqrt": "1 / std::sqrt({0})",
    "ex2": "std::exp2({0})",
    "lg2": "std::log2({0})",
    "sin": "std::sin({0})",
    "cos": "std::cos({0})",
    "copysign": "std::copysign({1}, {0})",
}
INTEGER_FORMS = {
    "div": "divide({0}, {1})",
    "rem": "modulo({0}, {1})",
    "min": "std::min({0}, {1})",
    "max": "std::max({0}, {1})",
    "neg": "-{0}",
    "abs": "std::abs({0})",
    "not": "~{0}",
    "shl": "shift_left({0}, {1})",
    "shr": "shift_right({0}, {1})",
    "popc": "__builtin_popcountll({0})",
    "brev": "reversed({0})",
    "prmt": "permuted({0}, {1}, {2})",
    "clz": "{0} ? __builtin_clzll({0}) - 64 + 8 * sizeof {0} : 8 * sizeof {0}",
    "bfe": "bit_field({0}, {1}, {2})",
    "bfi": "with_bit_field({0}, {1}, {2}, {3})",
}
ATOMIC_FORMS = {
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
    "min": "std::min(old, {0})",
    "max": "std::max(old, {0})",
    "inc": "old >= {0} ? 0 : old + 1",
    **{name: f"old {sign} {{0}}" for name, sign in OPERATORS.items()},
}


class Instruction:
    def __init__(self, opcode: str, operands: list[str], name_of: Callable[[str], str]) -> None:
        self.base, *self.parts = opcode.split(".")
        self.types = [
            t.replace("b", "u").replace("pred", "bool") for t in self.parts if TYPE.fullmatch(t)
        ]
        self.type = self.types[-1] if self.types else ""
        self.operands, self.name_of = operands, name_of

    def read(self, k: int, kind: str = "") -> str:
        return f"as<{kind or self.type}>({self.name_of(self.operands[k])})"

    def write(self, value: str, kind: str = "") -> str:
        return f"set({self.name_of(self.operands[0].split('|')[0])}, {kind or self.type}({value}));"

    def elements(self, k: int) -> list[str]:
        return [self.name_of(e.strip()) for e in self.operands[k].strip("{}").split(",")]

    def space(self) -> str:
        named = [p for p in self.parts if p in ("global", "shared", "param", "const", "local")]
        return (
            "generic" if not named else named[0] if named[0] in ("global", "shared") else "private"
        )

    def address(self, k: int, count: int = 1) -> str:
        base, _, offset = self.operands[k].strip("[]").partition("+")
        space, size = self.space(), f"{count} * sizeof({self.type})"
        found = f"u8* at = {space}_at({self.name_of(base)} + {offset or 0}, {size});"
        return found if space == "private" else f"{found} keep_in_step(at, {size}, __LINE__);"

    def counters(self) -> list[str]:
        if self.base in ("div", "rem") and self.type[0] != "f":
            return ["integer_divisions"]
        in_double = self.type == "f64" and self.base in ("fma", "add", "sub", "mul", "setp")
        return ["multiply_adds"] * (self.base == "fma") + ["double_operations"] * in_double

    def code(self) -> str | None:
        """None if the instruction is not known."""
        if {"sat", "cc", "f16", "f16x2", "bf16"} & set(self.parts):
            return None
        special = getattr(self, "op_" + self.base, None)
        return special() if special else self.arithmetic()

    def arithmetic(self) -> str | None:
        if not self.type:
            return None
        values = [self.read(k) for k in range(1, len(self.operands))]
        if self.base in OPERATORS:
            return self.write(f"{values[0]} {OPERATORS[self.base]} {values[1]}")
        if self.type == "bool":
            return self.write("!" + values[0])
        if self.base in ("mul", "mad") and self.type[0] != "f":
            bits = int(self.type[1:])
            wide = {"s64": "__int128_t", "u64": "__uint128_t"}.get(
                self.type, f"{self.type[0]}{2 * bits}"
            )
            kind = wide if "wide" in self.parts else self.type
            product = f"({wide}({values[0]}) * {values[1]} >> {bits if 'hi' in self.parts else 0})"
            return self.write(
                product + (f" + {self.read(3, kind)}" if self.base == "mad" else ""), kind
            )
        form = (FLOAT_FORMS if self.type[0] == "f" else INTEGER_FORMS).get(self.base)
        return form and self.write(form.format(*values))

    def op_mov(self) -> str:
        for k in (0, 1):
            if self.operands[k].startswith("{"):
                parts = self.elements(k)
                bits = int(self.type[1:]) // len(parts)
                if k == 0:
                    return "".join(
                        f"set({p}, u{bits}({self.read(1)} >> {i * bits}));"
                        for i, p in enumerate(parts)
                        if p != "_"
                    )
                return self.write(
                    " | ".join(
                        f"{self.type}(as<u{bits}>({p})) << {i * bits}" for i, p in enumerate(parts)
                    )
                )
        return self.write(self.read(1))

    def op_ld(self) -> str:
        parts = self.elements(0)
        loads = (
            f"set({p}, load<{self.type}>(at + {i} * sizeof({self.type})));"
            for i, p in enumerate(parts)
            if p != "_"
        )
        return self.address(1, len(parts)) + "".join(loads)

    def op_st(self) -> str:
        parts = self.elements(1)
        stores = (
            f"store(at + {i} * sizeof({self.type}), as<{self.type}>({p}));"
            for i, p in enumerate(parts)
        )
        return self.address(0, len(parts)) + "".join(stores)

    def op_atom(self) -> str | None:
        first = int(self.base == "atom")
        form = next((ATOMIC_FORMS[p] for p in self.parts if p in ATOMIC_FORMS), None)
        if not form:
            return None
        new = form.format(*(self.read(k) for k in range(first + 1, len(self.operands))))
        update = f"const auto old = load<{self.type}>(at); store<{self.type}>(at, {new});"
        return self.address(first) + update + (self.write("old") if first else "")

    op_red = op_atom

    def op_cvta(self) -> str:
        shift = (
            f" {'-' if 'to' in self.parts else '+'} u64(shared_memory)"
            if "shared" in self.parts
            else ""
        )
        return self.write(self.read(1) + shift)

    def op_cvt(self) -> str:
        to, source = self.types
        value = self.read(1, source)
        value = next((f"{ROUNDINGS[p]}({value})" for p in self.parts if p in ROUNDINGS), value)
        return self.write(
            f"saturate<{to}>({value})" if source[0] == "f" and to[0] != "f" else value, to
        )

    def op_setp(self) -> str | None:
        if len(self.operands) > 3 or "|" in self.operands[0]:
            return None
        a, b, how = self.read(1), self.read(2), self.parts[0]
        unordered = f"std::isunordered({a}, {b})"
        if how in ("nan", "num"):
            return self.write(("!" if how == "num" else "") + unordered, "bool")
        test = f"{a} {COMPARISONS[how[:2]]} {b}"
        if self.type[0] == "f":
            test = f"{unordered} || {test}" if len(how) == 3 else f"!{unordered} && {test}"
        return self.write(test, "bool")

    def op_selp(self) -> str:
        return self.write(f"{self.read(3, 'bool')} ? {self.read(1)} : {self.read(2)}")

    def op_shf(self) -> str:
        both = f"(u64({self.read(2)}) << 32 | {self.read(1)})"
        by = f"({self.read(3)} & 31)" if "wrap" in self.parts else f"std::min({self.read(3)}, 32u)"
        return self.write(f"{both} << {by} >> 32" if "l" in self.parts else f"{both} >> {by}")

    def op_bfind(self) -> str | None:
        top = f"63 - __builtin_clzll({self.read(1)})"
        found = f"{int(self.type[1:]) - 1} - ({top})" if "shiftamt" in self.parts else top
        return self.write(f"{self.read(1)} ? {found} : -1", "u32") if self.type[0] == "u" else None

    def op_bar(self) -> str:
        if "warp" in self.parts:
            return f"warp_barrier({self.read(0, 'u32')}, 0);"
        if "red" not in self.parts:
            return "block_barrier();"
        vote = self.read(-1, "bool")
        return self.write(
            f"!block_barrier(!{vote})" if "and" in self.parts else f"block_barrier({vote})"
        )

    op_barrier = op_bar

    def op_shfl(self) -> str:
        arguments = ", ".join(self.read(k) for k in range(1, 5))
        flag = self.operands[0].partition("|")[2]
        call = self.write(f"shuffle(Shuffle::{self.parts[1]}, {arguments}, in_range)")
        return "bool in_range;" + call + (f"{self.name_of(flag)} = in_range;" if flag else "")

    def op_vote(self) -> str:
        vote, mask = self.read(1, "bool"), self.read(2, "u32")
        return self.write(
            f"!ballot(!{vote}, {mask})" if "all" in self.parts else f"ballot({vote}, {mask})"
        )

    def op_activemask(self) -> str:
        return self.write("1u << lane()")

    def op_isspacep(self) -> str:
        shared, local = (
            f"{self.read(1, 'u64')} - u64(shared_memory) < (144 << 10)",
            f"on_thread_stack({self.read(1, 'u64')})",
        )
        return self.write(
            {"shared": shared, "local": local}.get(self.parts[0], f"!({shared}) && !{local}"),
            "bool",
        )

    def op_bra(self) -> str:
        return f"goto {self.name_of(self.operands[0])};"

    def op_ret(self) -> str:
        return "return;"

    def op_trap(self) -> str:
        return 'fail("a trap");'

    def op_membar(self) -> str:
        return ";"

    op_fence = op_nanosleep = op_prefetch = op_membar

    def op_call(self) -> str:
        (callee,) = (o for o in self.operands if not o.startswith("("))
        passed = [
            self.name_of(p)
            for o in self.operands
            if o.startswith("(")
            for p in re.findall(r"\w+", o)
        ]
        if callee in ("vprintf", "__assertfail"):
            return f"fail(load<const char*>(private_at({passed[callee == 'vprintf']}, 8)));"
        return f"{self.name_of(callee)}({', '.join(passed)});"
