"""Sphinx configuration."""

import inspect
import textwrap
from typing import ClassVar

from docutils import nodes
from numpydoc.docscrape_sphinx import SphinxDocString
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx_astropy.conf.v2 import *  # noqa: F403

import sbigio
from sbigio._dispatch import FITS, FORMATS
from sbigio._header.standard import HISTORY_TEXTS, KEYWORDS
from sbigio.avhrr._header import WORDS
from sbigio.wfc3 import IRFlags, UVISFlags

project = "sbigio"
author = "The sbigio developers"
copyright = f"2026, {author}"
version = release = sbigio.__version__

intersphinx_mapping = {}  # so that the manual builds offline
automodapi_inheritance_diagram = False
autodoc_typehints = "none"  # the docstrings give the types, in plainer words
templates_path = ["_templates"]
html_title = f"sbigio {release}"  # a longer one runs under the search box
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sidebars = {"**": ["all-pages.html"]}
html_theme_options = {
    "navbar_center": [],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}


def describe_flag(flags: type, value: int) -> str:
    """Return the name and the meaning of one of a detector's flags, if it has it."""
    for name in filter(str.isupper, dir(flags)):
        flag = getattr(flags, name)
        if flag == value:
            return f"{name}: {flag.__doc__}"
    return ""


FLAG_VALUES = [2**bit for bit in range(16)]
TYPES = {str: "text", int: "integer", float: "number"}
TABLES = {
    "keywords": [
        ("Keyword", "Type", "Unit", "Mandatory", "Meaning"),
        *(
            (name, TYPES[k.type], k.unit, "yes" * k.mandatory, k.description)
            for name, k in KEYWORDS.items()
        ),
    ],
    "flags": [
        ("Value", "UVIS", "IR"),
        *(
            (value, describe_flag(UVISFlags, value), describe_flag(IRFlags, value))
            for value in FLAG_VALUES
        ),
    ],
    "limits": [
        ("Setting", "Default", "What it limits"),
        *(
            (name, f"{item.defaultvalue:,}", item.description)
            for name, item in sbigio.conf.items()
        ),
    ],
    "history": [("Letter", "HISTORY"), *HISTORY_TEXTS.items()],
    "words": [
        ("Word", "Attribute", "Card", "Meaning"),
        *(
            (word.place, name, word.keyword, word.comment)
            for name, word in WORDS.items()
        ),
    ],
}


class CodeTable(SphinxDirective):
    """Shows one of the tables that the code itself runs on."""

    required_arguments: ClassVar[int] = 1

    def run(self) -> list[nodes.Node]:
        """Return the table."""
        head, *rows = TABLES[self.arguments[0]]
        group = nodes.tgroup(
            "", *(nodes.colspec(colwidth=1) for _ in head), cols=len(head)
        )
        for part, lines in [(nodes.thead(), [head]), (nodes.tbody(), rows)]:
            for line in lines:
                cells = (
                    nodes.entry("", nodes.paragraph(text=str(cell))) for cell in line
                )
                part += nodes.row("", *cells)
            group += part
        return [nodes.table("", group, classes=["colwidths-auto"])]


class FormatHelp(SphinxDirective):
    """Shows what ``CCDData.read.help`` and ``write.help`` print for each format."""

    def run(self) -> list[nodes.Node]:
        """Return a section for each format, with its reader and its writer."""
        parts = []
        for name, format in FORMATS.items():
            if format is FITS:  # astropy's own reader and writer keep that name
                continue
            heading = f'``format="{name}"``'
            parts.append(f"{heading}\n{'^' * len(heading)}")
            for verb, function in [
                ("read", format.read_ccddata),
                ("write", format.write),
            ]:
                text = str(SphinxDocString(inspect.getdoc(function)))
                parts.append(f'.. describe:: CCDData.{verb}(..., format="{name}")')
                parts.append(textwrap.indent(text, "   "))
        return self.parse_text_to_nodes("\n\n".join(parts), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    """Add our directives."""
    app.add_directive("format-help", FormatHelp)
    app.add_directive("code-table", CodeTable)
