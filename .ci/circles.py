"""Fails if the modules of a crate import each other in a circle.

Usage: circles.py [--files FOLDER]... SOURCE_FOLDER...

The files and folders that lie side by side must have an order in which each imports only those
before it. What a folder's `mod.rs` defines counts as one more file in it. A circle of plain
files is let pass, except in and below a folder that `--files` names. Tests are left out.
"""

import argparse
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

# A module's path from the root of its crate.
Name = tuple[str, ...]
# For each importer and what it imports, one import that shows it.
Graph = dict[str, dict[str, str]]

OWN_FILE = "mod.rs"
NO_CODE = re.compile(r'//[^\n]*|r(#+)".*?"\1|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL)
FOR_TESTS = re.compile(r"#\[cfg\((?:test|any\(fuzzing, test\))\)\]")
USE = re.compile(r"(pub(?:\([^)]*\))?\s+)?\buse\s+([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


@dataclass
class Module:
    file: Path
    children: list[str]
    # What each name that a `use` brings in stands for.
    names: dict[str, Name]
    # The paths that its own code needs. A name that it only passes on is not among them.
    needs: list[Name]


def without_tests(code: str) -> str:
    while attribute := FOR_TESTS.search(code):
        depth = 0
        for end in range(attribute.end(), len(code)):
            depth += (code[end] in "{[(") - (code[end] in "}])")
            if depth < 0 or (depth == 0 and code[end] in "};"):
                break
        code = code[: attribute.start()] + code[end + 1 :]
    return code


def leaves(tree: str) -> Iterator[tuple[str, Name]]:
    """Yields each name that a `use` tree brings in, with its path."""
    prefixes: list[Name] = [()]
    path: Name = ()
    alias = ""
    for token in [*re.findall(r"as\s+\w+|\w+|[{},*]", tree), ","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield alias or whole[-1], whole
            path = ()
            alias = ""
            if token == "}":
                prefixes.pop()
        elif len(token.split()) == 2:
            alias = token.split()[1]
        else:
            path += (token,)


def read(file: Path, name: Name, modules: dict[Name, Module]) -> None:
    code = without_tests(NO_CODE.sub(" ", file.read_text()))
    body = USE.sub(" ", code)
    words = set(re.findall(r"\w+", body))
    module = Module(file, re.findall(r"\bmod (\w+);", code), {}, [])
    for passed_on, tree in USE.findall(code):
        for leaf, path in leaves(tree):
            module.names[leaf] = path
            if not passed_on or leaf in words:
                module.needs.append(path)
    module.needs += [tuple(path.split("::")) for path in PATH.findall(body)]
    modules[name] = module
    folder = file.parent if file.name == OWN_FILE or not name else file.with_suffix("")
    for child in module.children:
        alone = folder / f"{child}.rs"
        read(alone if alone.exists() else folder / child / OWN_FILE, (*name, child), modules)


def home(path: Name, start: Name, modules: dict[Name, Module]) -> Name | None:
    """Finds the module that defines what `path` names in `start`, unless it is another crate's."""
    here = start
    for index, part in enumerate(path):
        module = modules[here]
        if part == "crate":
            here = ()
        elif part == "super":
            here = here[:-1]
        elif part in module.children:
            here = (*here, part)
        elif part in module.names and module.names[part][0] != part:
            return home(module.names[part] + path[index + 1 :], here, modules)
        elif part != "self":
            return here if index > 0 else None
    return here


def graphs(modules: dict[Name, Module]) -> dict[Name, Graph]:
    """Gives, for each folder, the imports between the things in it."""
    found: dict[Name, Graph] = defaultdict(lambda: defaultdict(dict))
    for name, module in modules.items():
        for path in module.needs:
            target = home(path, name, modules)
            if target is None or target == name:
                continue
            importer = (*name, OWN_FILE)
            imported = (*target, OWN_FILE)
            depth = next(depth for depth, part in enumerate(importer) if part != imported[depth])
            found[name[:depth]][importer[depth]][imported[depth]] = f"{module.file} imports {'::'.join(path)}"
    return found


def shortest_circle(graph: Graph, start: str) -> list[str]:
    ways = [[start]]
    seen = {start}
    for way in ways:
        for step in graph.get(way[-1], {}):
            if step == start:
                return [*way, start]
            if step not in seen:
                seen.add(step)
                ways.append([*way, step])
    return []


def circles(source: Path, strict: list[Path]) -> Iterator[str]:
    modules: dict[Name, Module] = {}
    read(source / "lib.rs" if (source / "lib.rs").exists() else source / "main.rs", (), modules)
    for folder, graph in graphs(modules).items():
        place = source.joinpath(*folder)
        of_files = any(place.is_relative_to(other) for other in strict)
        told: list[set[str]] = []
        for start in graph:
            is_folder = start != OWN_FILE and modules[(*folder, start)].children
            circle = shortest_circle(graph, start) if of_files or is_folder else []
            if circle and set(circle) not in told:
                told.append(set(circle))
                steps = "".join(f"\n    {graph[one][other]}" for one, other in pairwise(circle))
                yield f"{place}: a circle: {' -> '.join(circle)}{steps}"


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--files", action="append", type=Path, default=[])
    parser.add_argument("sources", nargs="+", type=Path)
    arguments = parser.parse_args()
    found = [circle for source in arguments.sources for circle in circles(source, arguments.files)]
    for circle in found:
        print(circle, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
