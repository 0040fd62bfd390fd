"""For MkDocs: take in the pages at the root, and keep links that work as plain files working."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).resolve().parents[1]
_AT_THE_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_LINK = re.compile(r"\[([^\]]*)\]\((?!https?:|#)([^)#]+)(#[^)]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    for source, page in _AT_THE_ROOT.items():
        files.append(File.generated(config, page, content=(_ROOT / source).read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The source code is not on the site, so a link to it becomes its path."""
    folder = "" if page.file.src_uri in _AT_THE_ROOT.values() else "docs"

    def relinked(link: re.Match[str]) -> str:
        text, path = link[1], posixpath.normpath(posixpath.join(folder, link[2]))
        if path.startswith("docs/") or path in _AT_THE_ROOT:
            return f"[{text}]({_AT_THE_ROOT.get(path, path.removeprefix('docs/'))}{link[3] or ''})"
        return f"`{path}`" if path.endswith(text.strip("`")) else f"{text} (`{path}`)"

    return _LINK.sub(relinked, markdown)


def on_page_content(html: str, page: Any, **_: Any) -> str:
    """MkDocs does not see the links of a notebook."""
    if not page.file.src_uri.endswith(".ipynb"):
        return html
    return re.sub(r'href="(\w+)\.md\b', r'href="\1.html', html)
