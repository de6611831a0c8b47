"""The keywords of an Abaqus input file, and the nodes, elements and sets that they define."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import unsupported
from fracfem.space.meshfiles.scan import decode, load, whole

# An element's name is its family, then its count of nodes, then letters that do not matter here.
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"}
_FAMILIES = {
    r"(?:DC|DCC|AC|EMC|Q|C)3D(\d+)": _SOLIDS
    | {27: "hexahedron", 6: "prisms", 15: "prisms", 5: "pyramids"},
    r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC)(?:2D|AX)|EMC2D|M3D|R3D|SFM3D|DS|STRI|S)([34689])": {
        **dict.fromkeys((3, 6), "triangle"),
        **dict.fromkeys((4, 8, 9), "quadrilateral"),
    },
    r"(?:T[23]D|DCC?1D|AC1D|R2D)([23])": {2: "line", 3: "line"},
}
_BEAMS = {"B21": "T2D2", "B31": "T2D2", "B23": "T2D2", "B33": "T2D2", "B22": "T2D3", "B32": "T2D3"}
_NOT_CELLS = ("MASS", "ROTARYI", "HEATCAP", "SPRING", "DASHPOT", "CONN", "DCOUP", "DGAP", "GAP")
_HEX27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]
_INCLUDES = 1000


@dataclass
class Keyword:
    """`name` and the keys of `options` are in lower case, without spaces."""

    name: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def keywords(path: Path) -> list[Keyword]:
    deck: list[Keyword] = []
    files, opened = [(path, _lines(path))], 0
    while files:
        here, lines = files[-1]
        if not lines:
            files.pop()
            continue
        line = lines.pop()
        if not line.startswith("*"):
            if deck:
                deck[-1].rows.append(line.rstrip(", \t").split(","))
            continue
        while line.endswith(",") and lines and "=" in lines[-1] and lines[-1][0] != "*":
            line += lines.pop()
        name, *rest = re.findall(r'(?:"[^"]*"|[^,"])+', line[1:]) or [""]
        pairs = (option.partition("=") for option in rest)
        keyword = Keyword(_plain(name), {_plain(key): _bare(value) for key, _, value in pairs})
        if keyword.name != "include":
            deck.append(keyword)
        if "input" in keyword.options and keyword.name in ("include", "node", "element"):
            other, opened = here.parent / keyword.options["input"].replace("\\", "/"), opened + 1
            if not other.is_file():
                raise InputError(f"It includes {other}, which is missing. Copy them together.")
            if opened > _INCLUDES or any(other.samefile(file) for file, _ in files):
                raise ValueError("its *Include lines never end")
            files.append((other, _lines(other)))
    return deck


def _lines(path: Path) -> list[str]:
    """The lines that say something, last first."""
    lines = map(str.strip, reversed(decode(load(path)).split("\n")))
    return [line for line in lines if line and not line.startswith("**")]


def _plain(word: str) -> str:
    return "".join(word.split()).lower()


def _bare(word: str) -> str:
    return word.strip().replace('"', "")


@dataclass
class Group:
    """Members are (the instance they are in or None for the group's own part, side, labels).

    The side is "NODES", "CELLS", the label of a side, or "" for all outer sides.
    """

    name: str
    hidden: bool
    members: list[tuple["Part | None", str, Array]] = field(default_factory=list)


@dataclass(eq=False)
class Part:
    """A part, an instance of one, or the model around them. Names ignore letter case."""

    labels: list[int] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)  # rows of label and nodes
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)
    instances: dict[str, "Part"] = field(default_factory=dict)

    def copy(self) -> "Part":
        groups = {key: replace(g, members=list(g.members)) for key, g in self.groups.items()}
        return Part(list(self.labels), list(self.points), list(self.elements), groups)

    def names(self) -> set[str]:
        return {name for _, name in self.groups}

    def read(self, keyword: Keyword, notes: list[str]) -> None:
        options, rows = keyword.options, keyword.rows
        if keyword.name == "node":
            if options.get("system", "R").upper() != "R":
                raise InputError("Its nodes are not in Cartesian coordinates. Export them so.")
            labels = [int(row[0]) for row in rows]
            self.labels += labels
            self.points += [
                [float(x.strip() or 0) for x in [*row, "", "", ""][1:4]] for row in rows
            ]
            if "nset" in options:
                self._group("nset", keyword).members.append((None, "NODES", whole(labels)))
        elif keyword.name == "element":
            self._read_elements(keyword, notes)
        elif keyword.name in ("nset", "elset"):
            self._read_set(keyword)
        elif keyword.name == "surface":
            self._read_surface(keyword)

    def _group(self, kind: str, keyword: Keyword) -> Group:
        name = keyword.options["name" if kind == "surface" else kind]
        # CAE makes an internal set for each side of a surface.
        hidden = "internal" in keyword.options and bool(re.search(r"_(S\d|E\d|SPOS|SNEG)$", name))
        return self.groups.setdefault((kind, name.upper()), Group(name, hidden))

    def _read_elements(self, keyword: Keyword, notes: list[str]) -> None:
        name = keyword.options["type"].upper()
        if name.startswith(_NOT_CELLS):
            if "elset" in keyword.options:
                self._group("elset", keyword)
            return
        for pattern, kinds in _FAMILIES.items():
            if (match := re.match(pattern, _BEAMS.get(name[:3], name))) and int(match[1]) in kinds:
                size, kind = int(match[1]), kinds[int(match[1])]
                break
        else:
            raise unsupported(f"elements of Abaqus's type {name}")
        if "AX" in name:
            notes.append(
                f"Its {name} elements are axisymmetric, but the mesh is read as a plane one. "
                "For the body of revolution, use a 3D mesh."
            )
        words = [word for row in keyword.rows for word in row]
        if len(words) % (1 + size):
            raise ValueError(f"a {name} element does not have {size} nodes")
        table = whole([int(word) for word in words]).reshape(-1, 1 + size)
        local = {("line", 3): [0, 2, 1], ("hexahedron", 27): _HEX27}.get((kind, size), range(size))
        self.elements.append((kind, table[:, [0, *(1 + i for i in local)]]))
        if "elset" in keyword.options:
            self._group("elset", keyword).members.append((None, "CELLS", table[:, 0]))

    def _read_set(self, keyword: Keyword) -> None:
        kind, options = keyword.name, keyword.options
        side = "NODES" if kind == "nset" else "CELLS"
        owner = self.instances[options["instance"].upper()] if "instance" in options else None
        members = []
        if "generate" in options:
            for row in keyword.rows:
                first, last, step = (int(word) for word in [*row, "1"][:3])
                members.append((owner, side, (owner or self)._between(kind, first, last, step)))
        else:
            words = [_bare(word) for row in keyword.rows for word in row if word.strip()]
            members = self._members(kind, words, side, owner)
        if kind == "nset" and "elset" in options:  # the nodes of an element set
            for part, _, labels in self._members("elset", [options["elset"]], side, owner):
                tables = (table for _, table in (part or self).elements)
                members += [(part, side, a[np.isin(a[:, 0], labels), 1:].ravel()) for a in tables]
        self._group(kind, keyword).members += members

    def _between(self, kind: str, first: int, last: int, step: int) -> Array:
        if 0 <= last - first < 1000 * step:
            return np.arange(first, last + 1, step)
        # Picked from the labels that exist, so that a huge range costs nothing.
        lists = [self.labels] if kind == "nset" else [table[:, 0] for _, table in self.elements]
        labels = whole(np.concatenate([[], *lists]))
        if step < 1 or len(labels) == 0:
            raise ValueError("a set is generated before its members, or with a step below 1")
        return labels[(labels >= first) & (labels <= last) & ((labels - first) % step == 0)]

    def _read_surface(self, keyword: Keyword) -> None:
        kind = {"ELEMENT": "elset", "NODE": "nset"}.get(
            keyword.options.get("type", "ELEMENT").upper()
        )
        if kind is None or {"combine", "crop"} & keyword.options.keys():
            return  # analytical and derived surfaces are no part of the mesh
        sides: dict[str, list[str]] = {}
        for row in keyword.rows:
            side = "NODES" if kind == "nset" else _bare([*row, ""][1]).upper()
            sides.setdefault(side, []).append(_bare(row[0]))
        for side, words in sides.items():
            self._group("surface", keyword).members += self._members(kind, words, side, None)

    def _members(
        self, kind: str, words: list[str], side: str, owner: "Part | None"
    ) -> list[tuple["Part | None", str, Array]]:
        """Labels and names of earlier sets, either of which may be prefixed with an instance."""
        labels: dict[Part | None, list[int]] = {}
        for word in dict.fromkeys(map(str.upper, words)):
            prefix, _, rest = word.partition(".")
            inner = prefix in self.instances
            part, word = (self.instances[prefix], rest) if inner else (owner, word)
            if word.isdigit():
                labels.setdefault(part, []).append(int(word))
            elif (kind, word) in (part or self).groups:
                for holder, _, members in (part or self).groups[kind, word].members:
                    labels.setdefault(holder or part, []).extend(members.tolist())
            else:
                raise ValueError(f"the set {word} is used but not defined")
        return [(part, side, np.unique(whole(found))) for part, found in labels.items()]
