"""promise.py FOLDER [--update]: compares the listings in FOLDER with those in api/.

It fails if something in api/released/ is gone, or if api/ is not up to date. --update brings api/ up
to date, and keeps each line whose meaning has not changed.
"""

import re
import sys
from pathlib import Path


def facts(line: str, crate: str) -> set[str]:
    """What a line promises, in a form that moving a type or adding a trait does not change."""
    # Another crate's type is listed with the private module that defines it.
    line = re.sub(rf"\b(?!{crate}::)(tercet\w*|std|core|alloc)::(?:[a-z_0-9]+::)+", r"\1::", line)
    if line.startswith("features:"):
        return {f"feature {it}" for it in line.split()[1:]}
    if traits := re.fullmatch(r"(impl(?:<.*?>)? )([\w:!]+(?: \+ [\w:!]+)*)( for .*)", line):
        names = traits[2].split(" + ")
        return {traits[1] + it + traits[3] for it in names if not it.startswith("!")}
    return {line}


def lines(path: Path) -> list[str]:
    return path.read_text().splitlines() if path.exists() else []


def missing(wanted: list[str], among: list[str], name: str) -> list[str]:
    crate = name.removesuffix(".txt").replace("-", "_")
    known = {fact for line in among for fact in facts(line, crate)}
    return [line for line in wanted if not facts(line, crate) <= known]


def updated(listed: list[str], current: list[str], name: str) -> list[str]:
    """The lines that still hold, with each new one after the line that it follows now."""
    gone, new = set(missing(listed, current, name)), set(missing(current, listed, name))
    result, place = [line for line in listed if line not in gone], 0
    new |= set(missing(current, result, name))
    for line in current:
        if line in new:
            place += line.startswith("features:") and bool(result)
            result.insert(place, line)
            place += 1
        elif line in result[place:]:
            place = result.index(line, place) + 1
    return result


def main(folder: Path, updates: bool) -> bool:
    is_kept = True
    for name in sorted({it.name for it in [*folder.glob("*.txt"), *Path("api").rglob("*.txt")]}):
        path, current = Path("api", name), lines(folder / name)
        broken = missing(lines(Path("api/released", name)), current, name)
        if updates and not broken:
            path.write_text("".join(f"{it}\n" for it in updated(lines(path), current, name)))
        for fault, found in [
            ("was released, and is gone", broken),
            ("is gone: run .ci/api --update", missing(lines(path), current, name)),
            ("is new: run .ci/api --update", missing(current, lines(path), name)),
        ]:
            for line in found:
                print(f"{name}: this {fault}: {line}", file=sys.stderr)
                is_kept = False
    return is_kept


sys.exit(not main(Path(sys.argv[1]), sys.argv[2:] == ["--update"]))
