"""promise.py FOLDER [--update]: compares the listings in FOLDER with those in api/.

It fails if something in api/released/ is gone, or if api/ is not up to date. --update brings api/ up
to date. A released line stays there as it is spelt, for as long as what it says holds.
"""

import difflib
import re
import sys
from pathlib import Path


def facts(line: str, crate: str) -> frozenset[str]:
    """What a line promises, in a form that moving a type or adding a trait does not change."""
    # Another crate's type is listed with the private module that defines it. The outermost module
    # is enough to tell two types of one name apart.
    line = re.sub(rf"\b(?!{crate}::)((?:tercet\w*|std|core|alloc)::\w+::)(?:[a-z_0-9]+::)+", r"\1", line)
    if line.startswith("features:"):
        return frozenset(f"feature {it}" for it in line.split()[1:])
    if traits := re.fullmatch(r"(impl(?:<.*?>)? )([\w:!]+(?: \+ [\w:!]+)*)( for .*)", line):
        names = traits[2].split(" + ")
        return frozenset(traits[1] + it + traits[3] for it in names if not it.startswith("!"))
    return frozenset([line])


def lines(path: Path) -> list[str]:
    return path.read_text().splitlines() if path.exists() else []


def listing(released: list[str], current: list[str], crate: str) -> list[str]:
    """`current`, with each released line in the place of its equal, or before what has grown from it."""
    result, present = list(current), set(current)
    for line in (it for it in released if it not in present):
        promised = facts(line, crate)
        place = next((at for at, it in enumerate(result) if promised & facts(it, crate)), 0)
        is_equal = promised == facts(result[place], crate)
        result[place : place + is_equal] = [line]
    return result


def faults(name: str, current: list[str], updates: bool) -> list[str]:
    path, crate = Path("api", name), name.removesuffix(".txt").replace("-", "_")
    released = lines(Path("api/released", name))
    known = {fact for line in current for fact in facts(line, crate)}
    if gone := [line for line in released if not facts(line, crate) <= known]:
        return [f"this was released, and is gone: {line}" for line in gone]
    wanted = listing(released, current, crate)
    if updates:
        path.write_text("".join(f"{it}\n" for it in wanted))
    changes = list(difflib.unified_diff(lines(path), wanted, n=0, lineterm=""))[2:]
    return changes and [*changes, "if nothing above breaks a program, run .ci/api --update"]


folder = Path(sys.argv[1])
names = sorted({it.name for it in [*folder.glob("*.txt"), *Path("api").rglob("*.txt")]})
found = [
    f"{name}: {fault}"
    for name in names
    for fault in faults(name, lines(folder / name), sys.argv[2:] == ["--update"])
]
sys.exit("\n".join(found) or None)
