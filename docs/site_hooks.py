"""The pages that `make docs` adds to those in docs/: the README, and the API reference."""

import importlib
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PACKAGES = ("perish_env", "perish_baselines", "perish_train")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MkDocs calls this once it has found the pages."""
    files.append(File.generated(config, "index.md", content=home_page()))
    citation = str(ROOT / "CITATION.cff")
    files.append(File.generated(config, "CITATION.cff", abs_src_path=citation))
    for package in PACKAGES:
        files.append(File.generated(config, f"api/{package}.md", content=api_page(package)))
    return files


def home_page() -> str:
    """The README, with its links as seen from inside docs/."""
    return re.sub(r"\]\(docs/", "](", (ROOT / "README.md").read_text("utf-8"))


def api_page(name: str) -> str:
    """An entry for each public name, which mkdocstrings fills in from its docstring."""
    package = importlib.import_module(name)
    summary = str(package.__doc__).splitlines()[0]
    things = [getattr(package, each) for each in sorted(package.__all__, key=str.lower)]
    entries = [f"::: {thing.__module__}.{thing.__name__}" for thing in things]
    return "\n\n".join([f"# {name}", summary, *entries]) + "\n"
