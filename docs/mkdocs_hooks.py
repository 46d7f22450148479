"""Hooks that MkDocs runs when it builds the site. ``mkdocs.yml`` names this file."""

import re
from pathlib import Path

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ["*.md", "LICENSE", "docs/*.md", "docs/*.png", "docs/*.css", "conf/*.*", "jobs/*.*"]


def on_files(files, config):
    """Lay the site out as the repository is, so that a relative link works in both."""
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT) for glob in PUBLISHED for path in sorted(ROOT.glob(glob))]
    ours = [File(str(path), ROOT, config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*of_theme, *ours])


def on_page_content(html, **_):
    """Remove the roles of Sphinx, such as ``:func:``, that docstrings put before a name."""
    return re.sub(r":(attr|class|func|meth):(?=<code>)", "", html)
