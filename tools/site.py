"""Add to the manual's site the pages that docs/ lacks: the README, and the reference.

MkDocs calls the two hooks, and mkdocstrings the extension; see mkdocs.yml.
"""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

import fastunli as fu

ROOT = Path(__file__).parents[1]
# Listed here, so that the site builds without those two libraries.
_DIFFERENTIABLE = ("bvn_cdf", "evpi", "evpi1d", "evpi2d", "unli1d", "unli2d")


def public_names() -> list[str]:
    names = []
    for name in sorted(fu.__all__, key=str.lower):
        inside = getattr(getattr(fu, name), "__all__", None)
        names += [name] if inside is None else [f"{name}.{x}" for x in inside]
    return names + [f"{module}.{name}" for module in ("jax", "torch") for name in _DIFFERENTIABLE]


def on_config(config: Any) -> None:
    config.nav.insert(-1, {"Reference": [{x: f"reference/{x}.md"} for x in public_names()]})


def on_files(files: Any, config: Any) -> None:
    pages = {f"reference/{x}.md": f"::: fastunli.{x}" for x in public_names()}
    for page, source in (
        ("index.md", "README.md"),
        ("CHANGELOG.md",) * 2,
        ("CONTRIBUTING.md",) * 2,
        ("CITATION.cff",) * 2,
    ):
        pages[page] = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point links to the root of the repository at those pages' places on the site."""
    return markdown.replace("](../", "](").replace("](README.md", "](index.md")


class SeeAlso(griffe.Extension):
    """An extension that turns each See Also section into a list of links."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        def listed(section: re.Match[str]) -> str:
            return re.sub(r"(?m)^([\w.]+) : ", r"- [`\1`][fastunli.\1]: ", section[0])

        if obj.docstring:
            obj.docstring.value = re.sub(r"(?s)See Also\n-+\n.*?\n\n", listed, obj.docstring.value)
