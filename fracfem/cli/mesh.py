"""`fracfem mesh`: list the cells and groups of a mesh file."""

import argparse
import json
from pathlib import Path
from typing import Any

from fracfem.cli import console

_MEASURES = ("measure", "length", "area", "volume")
_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a mesh file, or a problem file that ends in .toml"
    )
    parser.add_argument("--json", action="store_true", help="print the same as JSON")


def run(args: argparse.Namespace) -> int:
    from fracfem.space.measures import describe

    if args.file.suffix.lower() == ".toml":
        from fracfem.cli.problem_file import read_problem_file

        mesh = read_problem_file(args.file).problem.mesh
    else:
        from fracfem.space.meshfiles import read_mesh

        mesh = read_mesh(args.file)
    facts = describe(mesh)
    console.say(json.dumps(facts, indent=2) if args.json else f"{args.file}: {_text(facts)}")
    return 0


def _text(facts: dict[str, Any]) -> str:
    dim, kind = facts["dimension"], facts["cell_type"]
    inside, outside = _MEASURES[dim], _MEASURES[dim - 1]
    spans = zip("xyz", facts["bounding_box"], strict=False)
    lines = [
        f"{dim}D, {facts['cells']:,} {'second-order ' * (facts['order'] == 2)}"
        f"{_PLURALS.get(kind, kind + 's')}, {facts['vertices']:,} vertices",
        "  " + ", ".join(f"{axis} from {low:.10g} to {high:.10g}" for axis, (low, high) in spans),
        f"  {inside} {facts['measure']:.10g}, boundary {outside} {facts['boundary_measure']:.10g}",
    ]
    subdomains = [
        (_quoted(name), f"{facts['subdomain_cells'][name]:,} cells", f"{inside} {measure:.10g}")
        for name, measure in facts["subdomains"].items()
    ]
    boundaries, node_sets = (
        _facet_rows(facts, key, outside) for key in ("boundaries", "node_sets")
    )
    if facts["unnamed_boundary"]:
        boundaries.append(("(unnamed)", "", f"{outside} {facts['unnamed_boundary']:.10g}"))
    sections = {"Subdomains": subdomains, "Boundaries": boundaries}
    if node_sets:
        sections["Node sets, usable as boundaries"] = node_sets
    for title, rows in sections.items():
        lines.append(f"{title}:" if rows else f"{title}: none")
        first, second = (max((len(row[k]) for row in rows), default=0) for k in (0, 1))
        lines += [f"  {name:<{first}}  {count:>{second}}  {size}" for name, count, size in rows]
    return "\n".join(lines)


def _facet_rows(facts: dict[str, Any], key: str, word: str) -> list[tuple[str, str, str]]:
    return [
        (
            _quoted(name),
            f"{facts['boundary_facets'][name]:,} facets",
            f"{word} {measure:.10g}" + ", interior" * (name in facts["interior_boundaries"]),
        )
        for name, measure in facts[key].items()
    ]


def _quoted(name: str) -> str:
    """As it is typed in a problem file."""
    return json.dumps(name, ensure_ascii=False)
