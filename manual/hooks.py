"""MkDocs hooks: add the pages that are made from other files, and point links at them."""

import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from manual.examples import with_outputs  # noqa: E402
from manual.mathematics import typeset  # noqa: E402
from manual.notebooks import page_of  # noqa: E402

_LESSONS = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.stem.split("-")[0]))
NOTEBOOKS = {f"notebooks/{path.stem}.md": path for path in _LESSONS}
EXAMPLES = [*sorted(ROOT.glob("examples/*")), *sorted(ROOT.glob("experiments/scripts/[!_]*.py"))]
# What the repository links to, and its place on the site.
MOVED = {
    "README.md": "index.md",
    "notebooks": next(iter(NOTEBOOKS)),
    "experiments/scripts": "examples.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
    **{f"notebooks/{path.name}": page for page, path in NOTEBOOKS.items()},
    **{
        path.relative_to(ROOT).as_posix(): f"examples.md#{path.name.replace('.', '')}"
        for path in EXAMPLES
    },
}


def _docstrings() -> str:
    import hivabm
    from abm.engines import Run
    from abm.shared.history import History
    from experiments.running.options import Options
    from odes.theory.formula.record import R0Derivation

    things = [
        *(getattr(hivabm, name) for name in sorted(hivabm.__all__, key=str.lower)),
        Run,
        History,
        R0Derivation,
        Options,
    ]
    pages = (ROOT / "docs" / page for page in ("api.md", "mesa.md"))
    code = re.findall(r"`+([^`]+)`+", " ".join(page.read_text("utf-8") for page in pages))
    documented, entries = set(re.findall(r"\w+", " ".join(code))), []
    for thing in things:
        members = {
            name: getattr(member, "__doc__", None)
            for kind in reversed(getattr(thing, "__mro__", ()))
            if kind.__module__.startswith(("odes.", "abm.", "experiments."))
            and kind.__module__ != "abm.agents.compat"
            for name, member in vars(kind).items()
        }
        public = [name for name in members if name[0] != "_" and name in documented]
        options = f"\n    options: {{members: {public}, inherited_members: true}}"
        entries.append(f"::: {thing.__module__}.{thing.__name__}{options}")
    return "\n\n".join([(ROOT / "docs/docstrings.md").read_text(encoding="utf-8"), *entries])


def _examples() -> str:
    parts = ["# Examples and scripts"]
    for path in EXAMPLES:
        language = "python" if path.suffix == ".py" else "toml"
        text = path.read_text(encoding="utf-8")
        parts += [
            f"## {path.name}",
            f"In `{path.parent.relative_to(ROOT).as_posix()}/`.",
            f"```{language}\n{text}```",
        ]
    return "\n\n".join(parts)


def on_config(config: Any) -> None:
    next(part for part in config.nav if "Notebooks" in part)["Notebooks"] = list(NOTEBOOKS)


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = (
        re.sub(r"\]\((?!docs/|\w+:)", "](../", readme)
        .replace("](docs/", "](")
        .replace('"docs/', '"')
    )
    pages = {"index.md": readme, "examples.md": _examples()}
    pages |= {page: page_of(path) for page, path in NOTEBOOKS.items()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    copies = {f"assets/{path.name}": path for path in ROOT.glob("manual/assets/*")}
    copies |= {MOVED[name]: ROOT / name for name in ("LICENSE", "CITATION.cff")}
    for name, path in copies.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def moved(link: re.Match[str]) -> str:
        return f"]({MOVED[link[1]]}" if link[1] in MOVED else link[0]

    markdown = _docstrings() if page.file.name == "docstrings" else markdown
    markdown = with_outputs(markdown, page.file.name)
    return typeset(re.sub(r"\]\(\.\./([^)#]+?)/?(?=[)#])", moved, markdown))
