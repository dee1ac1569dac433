"""MkDocs hooks that keep the navigation and the API reference complete without anyone listing pages or names."""

import ast
from collections import defaultdict
from pathlib import Path

from markdown.extensions.toc import slugify_unicode

ROOT = Path(__file__).parents[1]
SECTIONS = {"Tutorials": "tutorials", "How-to guides": "how-to", "Reference": "reference", "Methods": "methods"}
# The heading for the names from each package. Any other package gets a heading of its own.
SUBJECTS = {
    "experiment": "Experiments",
    "bench": "The bench",
    "sim": "The bench",
    "procedures": "The bench",
    "tuner": "Tuners and models",
    "workflows": "Fitting, diagnosis and design",
    "design": "Fitting, diagnosis and design",
    "service": "The live service",
    "io": "Files",
    "config": "Files",
    "report": "Reports",
    "rf": "RF mathematics",
    "errors": "Errors",
}


def on_config(config):
    config.mdx_configs["toc"]["slugify"] = slugify_unicode
    docs = Path(config.docs_dir)
    for entry in config.nav:
        for title, listed in entry.items():
            if title in SECTIONS:
                pages = (page.relative_to(docs).as_posix() for page in sorted((docs / SECTIONS[title]).rglob("*.md")))
                listed.extend(page for page in pages if f"'{page}'" not in repr(config.nav))


def on_page_markdown(markdown, **_):
    for marker, find in (("<!-- labctl's names -->", labctl_names), ("<!-- the drivers' names -->", driver_names)):
        if marker in markdown:
            sections = [
                f"## {heading}\n\n" + "".join(f"::: {name}\n\n" for name in sorted(names, key=str.lower))
                for heading, names in find().items()
                if names
            ]
            markdown = markdown.replace(marker, "".join(sections))
    return markdown


def statements(path):
    return ast.parse(path.read_text(encoding="utf-8")).body


def labctl_names():
    """What labctl/__init__.pyi exports, by subject."""
    found = defaultdict(list, {heading: [] for heading in SUBJECTS.values()})
    for node in statements(ROOT / "labctl" / "__init__.pyi"):
        if isinstance(node, ast.ImportFrom):
            package = node.module.partition(".")[0]
            found[SUBJECTS.get(package, package.capitalize())] += [f"labctl.{each.name}" for each in node.names]
    return found


def driver_names():
    """What each module of labctl_drivers lists in `__all__`, by module."""
    found = {}
    for path in sorted((ROOT / "drivers").rglob("*.py"), key=lambda path: (len(path.parts), path)):
        module = ".".join(path.relative_to(ROOT / "drivers").with_suffix("").parts)
        for node in statements(path):
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                heading = f"`{module.removeprefix('labctl_drivers.')}`"
                found[heading] = [f"{module}.{name}" for name in ast.literal_eval(node.value)]
    return found
