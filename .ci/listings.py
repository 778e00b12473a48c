"""listings.py FOLDER: lists the interfaces for Python, C and JavaScript, a line for each item.

It needs the npm package built.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path


def python() -> Iterator[str]:
    for path in Path("bindings/python/tercet").glob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef) and is_public(node.name) and node.name != "Base":
                name = f"{path.stem}.{node.name}"
                yield f"class {name}({', '.join(map(ast.unparse, node.bases))})"
                yield from (it for it in members(name, node.body) if "native." not in it)
            else:
                yield from members(path.stem, [node])


def members(owner: str, body: list[ast.stmt]) -> Iterator[str]:
    for node in body:
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() if is_public(node.name):
                word = "async def" if isinstance(node, ast.AsyncFunctionDef) else "def"
                result = node.returns and ast.unparse(node.returns)
                yield f"{word} {owner}.{node.name}({ast.unparse(node.args)}) -> {result}"
            case ast.AnnAssign(target=ast.Name(name)) if is_public(name):
                yield f"{owner}.{name}: {ast.unparse(node.annotation)}"


def is_public(name: str) -> bool:
    return not name.startswith("_") or (name.endswith("__") and name != "__del__")


def c() -> Iterator[str]:
    for line in uncommented(Path("bindings/c/include/tercet.h")):
        is_declared = re.match(r"(static|typedef|enum|const|void|bool|tercet_|\w+_t |    TERCET_)", line)
        if is_declared and not re.match(r"[^(]*_\(", line):
            yield line.removeprefix("static inline ").strip(" {;,")


def npm() -> Iterator[str]:
    for name in ("client", "generated", "index", "plain"):
        owner = ""
        for line in uncommented(Path(f"adapter-web/npm/dist/{name}.d.ts")):
            if declared := re.match(r"export type (\w+) = (.* \| .*);", line):
                yield from (f"type {declared[1]} | {it}" for it in declared[2].split(" | "))
            elif line.startswith("export"):
                owner = "".join(re.findall(r"(?:class|interface) (\w+)", line))
                yield f"{name}: {line.rstrip(' {;')}"
            elif line.startswith("    ") and not re.match(r" *(#|protected|$)", line):
                yield f"{owner}.{line.strip()}"


def uncommented(path: Path) -> list[str]:
    text = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
    # TypeScript spreads a parameter's object over several lines.
    return re.sub(r"\n {8}(?=\w)|\n {4}(?=\}\))", " ", text).splitlines()


for listing in (python, c, npm):
    lines = sorted(set(listing()))
    Path(sys.argv[1], f"{listing.__name__}.txt").write_text("".join(f"{it}\n" for it in lines))
