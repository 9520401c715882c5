"""MkDocs hooks that make a site of pages which are written to be read in the repository too.

A page may link to any file of the repository. The README, CONTRIBUTING and each source file that is linked to
become pages, so that MkDocs checks every link and anchor.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[2]
OUTSIDE_DOCS = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK_OR_CODE = re.compile(r"(?ms)^ *```.*?^ *```|`[^`\n]*`|\]\((?P<path>[^)#:\s]+)(?=[)#])")


def on_config(config):
    manual = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    pages = re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\)", manual)
    config.nav = [{"Overview": "index.md"}, *({title: place(path)} for title, path in pages)]


def on_files(files, config):
    for path, name in OUTSIDE_DOCS.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / path)))
    linked = {
        target(page.src_uri, link["path"])
        for page in files.documentation_pages()
        for link in LINK_OR_CODE.finditer(page.content_string)
        if link["path"]
    }
    for path in sorted(linked):
        if place(path).startswith("source/") and (ROOT / path).exists():
            unlisted = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, place(path), content=listing(path), inclusion=unlisted))
    style = Path(__file__).with_name("manual.css").read_text(encoding="utf-8")
    colours = HtmlFormatter(style="friendly").get_token_style_defs(".highlight")
    files.append(File.generated(config, "manual.css", content="\n".join([style, *colours])))


def on_page_markdown(markdown, page, **_):
    def moved(link):
        return f"]({place(target(page.file.src_uri, link['path']))}" if link["path"] else link[0]

    return LINK_OR_CODE.sub(moved, markdown)


def target(page, link):
    """The path in the repository that a page's link means."""
    return posixpath.normpath(link if page in OUTSIDE_DOCS.values() else f"docs/{link}")


def place(path):
    """Where a path of the repository is in the site."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return OUTSIDE_DOCS.get(path, f"source/{path}.md")


def listing(path):
    """A page that shows a source file, or those of a folder."""
    source, parts = ROOT / path, [f"# `{path}`"]
    for file in sorted(filter(Path.is_file, source.iterdir())) if source.is_dir() else [source]:
        if file != source:
            parts.append(f"## `{file.name}`")
        parts.append(f"````{file.suffix[1:]}\n{file.read_text(encoding='utf-8')}\n````")
    return "\n\n".join(parts)
