"""PTX modules as C++."""

import hashlib
import re
from collections.abc import Iterator

from instructions import Instruction

FUNCTION = re.compile(
    r"\.(entry|func)\s+(\([^)]*\))?\s*([\w$]+)\s*(\([^)]*\))?([^{;]*)"
    r"(?:;|\{(.*?)^\}\n\s*(?=\.|\Z))",
    re.S | re.M,
)
VARIABLE = re.compile(
    r"(\.extern )?\.(shared|global|const|local|param)(?: \.align \d+)? \.[bsuf](\d+) ([\w$]+)"
    r"(?:\[(\d*)\])?(?: = \{?([^;}]*))?"
)
STATEMENT = re.compile(r"\s*([{}]|[\w$]+:|[^;]*;)")
OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*")
REGISTER_TYPES = {"pred": "bool", "f32": "f32", "f64": "f64"}


def name_of(operand: str) -> str:
    operand = operand.strip()
    if operand.startswith("!"):
        return "!" + name_of(operand[1:])
    if re.fullmatch(r"0[fFdD][0-9a-fA-F]+", operand):
        return f"as<f{4 * len(operand[2:])}>(u{4 * len(operand[2:])}(0x{operand[2:]}))"
    if re.fullmatch(r"-?\d\w*", operand):
        return f"u64({operand.rstrip('U')}ull)"
    if re.fullmatch(r"%n?(tid|ctaid)\.[xyz]", operand):
        return operand[1:]
    special = {"%laneid": "lane()", "WARP_SZ": "32", "_": "_"}
    return special.get(operand) or "v_" + operand.replace("%", "r_").replace("$", "s_")


def size_of(variable: re.Match[str]) -> int:
    return int(variable[3]) // 8 * int(variable[5] or 1)


class Scope:
    """Declares variables, and lays out the shared ones."""

    def __init__(self, shared_bytes: int = 0) -> None:
        self.shared_bytes = shared_bytes

    def declare(self, variable: re.Match[str], module: str) -> str:
        external, space, bits, name, _, initial = variable.groups()
        size, start, own = size_of(variable), -(-self.shared_bytes // 16) * 16, name_of(name)
        if space == "shared":
            self.shared_bytes = self.shared_bytes if external else start + size
            return f"constexpr u64 {own} = {'dynamic_shared_start' if external else start};"
        if space in ("local", "param"):
            return f"alignas(16) u8 {own}_bytes[{size}]; u64 {own}; {own} = u64({own}_bytes);"
        words = [re.sub(r"^0[fFdD]", "0x", word) for word in re.findall(r"[^,\s]+", initial or "")]
        data = b"".join(
            (int(word, 0) % 2 ** int(bits)).to_bytes(int(bits) // 8, "little") for word in words
        )
        text = "".join(f"\\x{byte:02x}" for byte in data)
        # Kokkos' launch buffer is looked up by its bare name.
        key = module + name if initial else name
        return f'const u64 {own} = u64(variable("{key}", {size}, {{"{text}", {len(data)}}}));'


def statements(body: str, scope: Scope, module: str) -> Iterator[str]:
    uncounted = 0  # instructions are counted at the end of each straight run of them
    for match in STATEMENT.finditer(body):
        text = " ".join(match[1].rstrip(";").split())
        if text in ("{", "}"):
            yield text
        elif text.endswith(":"):
            yield f"counts.instructions += {uncounted}; {name_of(text[:-1])}:;"
            uncounted = 0
        elif declared := re.fullmatch(r"\.reg ?\.(\w+) (.*?)(?:<(\d+)>)?", text):
            kind, names, count = declared.groups()
            registers = [f"{names}{i}" for i in range(int(count))] if count else names.split(",")
            listed = ", ".join(map(name_of, registers))
            yield f"{REGISTER_TYPES.get(kind, 'u' + kind[1:])} {listed};"
        elif variable := VARIABLE.match(text):
            yield scope.declare(variable, module)
        elif parsed := re.fullmatch(r"(?:@(\S+) )?([a-z][\w.]*) ?(.*)", text):
            guard, opcode, operands = parsed.groups()
            instruction = Instruction(
                opcode, list(map(str.strip, OPERAND.findall(operands))), name_of
            )
            code = instruction.code() or f'fail("the instruction {opcode} is not emulated");'
            uncounted += 1
            if instruction.base in ("bra", "ret"):
                yield f"counts.instructions += {uncounted};"
                uncounted = 0
            code += "".join(f"++counts.{counter};" for counter in instruction.counters())
            yield f"{f'if ({name_of(guard)}) ' if guard else ''}{{ {code} }}"


def module_code(text: str, registers: dict[str, int]) -> Iterator[str]:
    text = re.sub(r"//.*|^\s*\.(loc|file)\s.*", "", text, flags=re.M)
    module, outer = hashlib.sha256(text.encode()).hexdigest()[:8], Scope()
    yield '#include "device.hpp"\nusing namespace emu;'
    for variable in VARIABLE.finditer(FUNCTION.sub("", text)):
        yield outer.declare(variable, module)
    for kind, results, name, arguments, limits, body in FUNCTION.findall(text):
        parameters, scope = list(VARIABLE.finditer(results + arguments)), Scope(outer.shared_bytes)
        names, own = [name_of(p[4]) for p in parameters], name_of(name)
        if kind == "func":
            yield f"static void {own}({', '.join('u64 ' + p for p in names)})"
            yield from ["{", *statements(body, scope, module), "}"] if body else [";"]
            continue
        yield f"static void {own}(u8* const* parameters) {{"
        yield from (f"const u64 {p} = u64(parameters[{i}]);" for i, p in enumerate(names))
        yield from statements(body, scope, module)
        bound = re.search(r"\.maxntid (\d+)", limits)
        by_registers = 65536 // (-(-registers[name] // 8) * 8) // 128 * 128
        threads = min(int(bound[1]) if bound else 1024, by_registers)
        sizes = ", ".join(str(size_of(p)) for p in parameters)
        kernel = f"{{{own}, {{{sizes}}}, {registers[name]}, {scope.shared_bytes}, {threads}}}"
        yield f'}}\nstatic const Kernel& kernel_{own} = kernel_named("{name}") = {kernel};'


def sources(modules: list[str], resources: str) -> Iterator[str]:
    """`resources` is what cuobjdump -res-usage prints."""
    used = re.findall(r"Function (\S+):\s+REG:(\d+)", resources)
    architecture = re.findall(r"\.target sm_(\d+)", modules[0])[0]
    yield f'extern "C" const int emulated_architecture = {architecture};'
    for text in modules:
        yield "\n".join(module_code(text, {name: int(count) for name, count in used}))
