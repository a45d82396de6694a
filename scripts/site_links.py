"""Hooks for MkDocs. The README is the site's first page, and the files that pages link to are served as text."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!http)[^)#]+")


def _on_the_site(link: str, folder: Path) -> str:
    target = (folder / link).resolve()
    if target == ROOT / "README.md":
        return "index.md"
    if target.is_relative_to(ROOT / "docs"):
        return target.relative_to(ROOT / "docs").as_posix()
    return f"source/{target.relative_to(ROOT).as_posix()}.txt"


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in _LINK.findall(page.read_text()):
            address = _on_the_site(link, page.parent)
            if address.startswith("source/") and files.get_file_from_path(address) is None:
                target = page.parent / link
                listing = "\n".join(sorted(path.name for path in target.glob("*")))
                files.append(File.generated(config, address, content=listing or target.read_text()))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = Path(page.file.abs_src_path).parent
    return _LINK.sub(lambda link: _on_the_site(link[0], folder), markdown)
