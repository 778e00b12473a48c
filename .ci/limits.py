"""Checks the numbers in docs/limits.md against the source, without building anything.

A row of that page ends in a comment that names where its numbers are defined:

    | SRV targets | 16 | fixed | ... <!-- net/dial/srv.rs:MAX_TARGETS --> |

The path starts at core/src or at the root. The name is that of a constant, of a field in a struct
literal, or of a method that is called with the number. `NAME/2` stands for half of the value.
Each value has to appear in the row. A row with numbers that have no name says `<!-- unchecked -->`.
"""

import re
import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = "docs/limits.md"

# In bytes or seconds.
UNITS: dict[str, Fraction | int] = {
    "KiB": 1 << 10,
    "MiB": 1 << 20,
    "GiB": 1 << 30,
    "MB": 10**6,
    "ms": Fraction(1, 1000),
    "min": 60,
    "hour": 3600,
    "day": 86_400,
}
QUANTITY = re.compile(rf"(?<![-\d])(\d+(?:,\d{{3}})*(?:\.\d+)?)(?: ({'|'.join(UNITS)})s?\b)?")
# Such as `4 << 20` or `from_millis(250)`.
EXPRESSION = re.compile(r"(from_millis\()?\b(\d[\d_]*(?: \* \d[\d_]*)*)(?: << (\d+))?\b")


def quantities(text: str) -> set[Fraction]:
    found = QUANTITY.findall(text)
    return {Fraction(number.replace(",", "")) * UNITS.get(unit, 1) for number, unit in found}


def evaluate(code: str) -> Iterator[Fraction]:
    for millis, factors, shift in EXPRESSION.findall(code):
        value = Fraction(1 << int(shift or 0), 1000 if millis else 1)
        for factor in factors.split(" * "):
            value *= int(factor)
        if value:
            yield value


def values(reference: str) -> list[Fraction]:
    path, _, name = reference.partition(":")
    name, _, divisor = name.partition("/")
    files = [it for it in (ROOT / "core/src" / path, ROOT / path) if it.is_file()]
    if not files:
        return []
    source = files[0].read_text(encoding="utf-8")
    source = re.split(r"#\[cfg\(test\)\]\nmod \w+ \{", source)[0]
    source = re.sub(r"//.*", "", source)
    name = re.escape(name)
    pattern = rf"\bconst {name}:[^=]*=([^;]*);|\b{name}: (.*)|[.:]{name}\(([^)]*)\)"
    codes = ("".join(groups) for groups in re.findall(pattern, source))
    return [value / int(divisor or 1) for code in codes for value in evaluate(code)]


def faults(row: str) -> Iterator[str]:
    text, _, comment = row.partition("<!--")
    references = comment.partition("-->")[0].split()
    if not references and quantities("|".join(text.split("|")[2:3])):
        yield "the row does not say where its number is defined"
    for reference in references:
        if reference == "unchecked":
            continue
        found = values(reference)
        if not found:
            yield f"{reference} is not a number in the source"
        for value in set(found) - quantities(text):
            yield f"{reference} is {float(value):,.10g}, which the row does not have"


def main() -> None:
    lines = (ROOT / PAGE).read_text(encoding="utf-8").splitlines()
    rows = [(number, line) for number, line in enumerate(lines, 1) if line.startswith("|")]
    report = [f"{PAGE}:{number}: {fault}" for number, row in rows for fault in faults(row)]
    if report:
        sys.exit("\n".join(report))
    unchecked = sum("<!-- unchecked" in row for _, row in rows)
    checked = sum("<!--" in row for _, row in rows) - unchecked
    print(f"{PAGE}: {checked} rows agree with the source, and {unchecked} are unchecked")


if __name__ == "__main__":
    main()
