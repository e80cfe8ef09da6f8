"""A site that opens from its folder: formulas as MathML, and an index.html at the top."""

from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

REDIRECT = """<!doctype html>
<meta http-equiv="refresh" content="0; url={page}">
<title>awmeta</title>
<a href="{page}">The awmeta manual</a>
"""


def mathml(node, display):
    # Browsers put no space after a function's name.
    return convert(node.astext().replace(r"\ln ", r"\ln\,"), display=display)


def write_inline_formula(translator, node):
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def write_block_formula(translator, node):
    translator.body.append(f'<div class="formula">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def write_entrance(app, error):
    if error is None and app.builder.format == "html":
        page = f"{app.config.root_doc}.html"
        Path(app.outdir, "index.html").write_text(REDIRECT.format(page=page), encoding="utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline_formula, None), (write_block_formula, None))
    app.connect("build-finished", write_entrance)
    return {"parallel_read_safe": True}
