"""Fails if files of a crate import each other in a circle, or a part imports a later one.

An import counts for the file that defines the name, however it is re-exported.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Name = tuple[str, ...]


def expand(tree: str) -> Iterator[Name]:
    """`a::{b, c::{d, e}}` as a::b, a::c::d and a::c::e."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = (group[1] + item for item in group[2].split(",") if item)
        tree = tree.replace(group[0], ",".join(paths))
    return (tuple(path.split("::")) for path in tree.split(",") if path)


class Crate:
    def __init__(self, root: Path) -> None:
        self.code: dict[Name, str] = {}
        for file in root.rglob("*.rs"):
            parts = file.relative_to(root).with_suffix("").parts
            code = re.sub(r"//.*|pub\(in [\w:]+\)", "", file.read_text())
            # An inline prelude counts as part of its file.
            code = re.sub(
                r"(?s)mod prelude \{.*?\n\}", lambda m: m[0].replace("super", "self"), code
            )
            if file.stem != "tests":
                module = parts[:-1] if file.stem in ("mod", "lib") else parts
                self.code[module] = code.split("\nmod tests {")[0]

    def uses(self, module: Name, prefix: str) -> Iterator[Name]:
        for tree in re.findall(rf"^ *{prefix}use ([^;]*);", self.code[module], re.MULTILINE):
            yield from expand(re.sub(r" as \w+|\s", "", tree))

    def imports(self, module: Name) -> set[Name]:
        """The files behind the names that the code uses, and the paths that it writes out."""
        body = re.sub(r"\buse [^;]*;", "", self.code[module])
        written = re.findall(r"(?<![\w:])[a-z_]+(?:::\w+)+", body)
        words = set(re.findall(r"\w+", body))
        exported = (path for path in self.uses(module, r"pub\S* ") if path[-1] in words)
        paths = [*self.uses(module, ""), *exported, *expand(",".join(written))]
        return {home for path in paths if (home := self.home(module, path))} - {module}

    def home(self, module: Name, path: Name, seen: tuple[Name, ...] = ()) -> Name | None:
        """The file that defines what `path` names in `module`, if this crate does."""
        name, *rest = path
        child = {"crate": (), "super": module[:-1], "self": module}.get(name, (*module, name))
        if child in self.code or name == "prelude":
            child = child if child in self.code else module
            return self.home(child, tuple(rest), seen) if rest else child
        if re.search(rf"\b(struct|enum|trait|type|fn|const|static) {name}\b", self.code[module]):
            return module
        if (*module, name) in seen:
            return None
        sources = (p for p in self.uses(module, r"(?:pub\S* )?") if p[-1] in (name, "*"))
        homes = (self.home(module, (*p[:-1], name), (*seen, (*module, name))) for p in sources)
        return next(filter(None, homes), None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the crate's source folder")
    parser.add_argument("parts", nargs="+", help="its modules, each before those that import it")
    parser.add_argument("--circles-in", nargs="*", default=[], help="folders that may have them")
    options = parser.parse_args()
    crate, parts = Crate(options.root), options.parts
    graph = {module: crate.imports(module) for module in crate.code if module}
    for module, homes in graph.items():
        later = parts[parts.index(module[0]) + 1 :] if module[0] in parts else []
        for home in (home for home in homes if home and home[0] in later):
            sys.exit(f"{'/'.join(module)} imports {'/'.join(home)}, of a later part")
    exempt = [Path(folder).parts for folder in options.circles_in]
    checked = {m: homes for m, homes in graph.items() if all(m[: len(e)] != e for e in exempt)}
    try:
        TopologicalSorter(checked).prepare()
    except CycleError as error:
        sys.exit("a circle of imports: " + " <- ".join("/".join(m) for m in error.args[1]))


if __name__ == "__main__":
    main()
