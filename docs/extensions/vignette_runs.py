"""Run the vignettes that need R where there is one, and fail on warnings that no cell expects."""

import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from os import environ
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

logger = logging.getLogger(__name__)

#: The pages that stand in for R Markdown vignettes, with the source of each.
R_PAGES = {
    "docs/r-vignette": "r_wrapper/vignettes/awmeta.Rmd",
    "docs/reviewers": "vignettes/reviewers.Rmd",
}
RPY2_PAGE = "vignettes/rpy2.md"

# Notices about other libraries' future, or about Jupyter's widgets, say nothing of the analysis.
WARNING = re.compile(r"\b(?!Future|Deprecation|Tqdm)\w+Warning: .*")


def leave_out(what, lacking):
    """Say so; under CI, where everything must run, as a warning that fails the build."""
    report = logger.warning if environ.get("CI") else logger.info
    report(f"Not running {what}: {lacking} is not installed.")


def check_for_rpy2(app, config):
    if not (shutil.which("Rscript") and find_spec("rpy2")):
        leave_out(RPY2_PAGE, "R or rpy2")
        config.nb_execution_excludepatterns = [RPY2_PAGE]


def knit_r_vignette(app, docname, source):
    """Put an R vignette in the place of the page that stands in for it."""
    if docname not in R_PAGES:
        return
    if not shutil.which("Rscript"):
        leave_out("the R vignette", "R")
        return
    page, title = Path("build", Path(docname).name, "page.md"), source[0].partition("\n")[0]
    knitting = subprocess.run(
        ["Rscript", Path(__file__).with_name("knit.R"), R_PAGES[docname], page, title],
        cwd=app.srcdir,
        env=environ | {"RETICULATE_PYTHON": sys.executable},
        check=False,
    )
    if knitting.returncode:
        logger.warning("The R vignette failed, with the error above.", location=docname)
        return
    source[0] = (app.srcdir / page).read_text(encoding="utf-8")


def start_walk_through(app):
    """Its R and shell run beside the notebooks, one of which is its Python."""
    languages = ["shell", "r"]
    if not shutil.which("Rscript"):
        leave_out("the walk-through's R", "R")
        languages.remove("r")
    command = [sys.executable, "vignettes/run_walk_through.py", "build/walk-through", *languages]
    running = subprocess.Popen(command, cwd=app.srcdir)

    def finish(app, env):
        if running.wait():
            logger.warning("The walk-through failed, with the error above.")

    app.connect("env-updated", finish)


def check_warnings(app, doctree):
    """Show only warnings of a cell's stderr, and require the tag `warns` on just those cells."""
    for cell in list(doctree.findall(nodes.container)):
        if cell.get("nb_element") != "cell_code":
            continue
        warnings = []
        for block in list(cell.findall(nodes.literal_block)):
            if "stderr" in block["classes"]:
                found = WARNING.findall(block.astext())
                warnings += found
                text = "\n".join(found)
                shown = nodes.literal_block(text, text, language="none", classes=block["classes"])
                block.parent.replace(block, [shown] if found else [])
        if bool(warnings) != ("tag_warns" in cell["classes"]):
            logger.warning("\n".join(warnings) or "The expected warning is gone.", location=cell)


def setup(app):
    app.connect("config-inited", check_for_rpy2)
    app.connect("source-read", knit_r_vignette)
    app.connect("builder-inited", start_walk_through)
    app.connect("doctree-read", check_warnings)
    return {"parallel_read_safe": True}
