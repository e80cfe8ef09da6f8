"""The commands that come before an analysis: fetching, inspecting, mapping and planning."""

import os
import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import awmeta

from .._wording import listing
from ..errors import InputError, check_choice
from ..messages import Argument
from . import flags
from .flags import Texts, flag, given
from .messages import say
from .replacing import STUDY_MARK
from .staging import staged_file, staged_folder

if TYPE_CHECKING:
    from ..genes.mapping import Renaming

_DATASETS = ("mouse_metabolism", "prostate", "colorectal", "lung", "kang", "reactome")
#: For `awmeta map-genes`, an --out with one of these endings is a file, and any other is a folder.
_FILE_ENDINGS = (".h5ad", ".csv", ".tsv", ".gz", ".xlsx", ".gmt")

Folder = Annotated[str, flag("DIR", "The folder for the files.", "--out", "-o")]
Heading = Annotated[str | None, flag("NAME", "Of a result table: that column, as in combine.")]


def inspect(
    file: flags.File,
    samples: Annotated[str | None, flag("SHEET", "A sample sheet to match to the study.")] = None,
    annotation: Annotated[str | None, flag("FILE", "A table about the genes or probes.")] = None,
    contrast: Annotated[str | None, flag("NAME", "Of a result table: which contrast.")] = None,
    gene: Heading = None,
    pvalue: Heading = None,
    effect: Heading = None,
    error: Heading = None,
) -> None:
    """Show a file's detected format, scale and columns.

    \b
    Examples:
      awmeta inspect GSE55235
      awmeta inspect counts.tsv --samples sheet.csv
    """
    from .inspection import describe, describe_tables

    asked = given(contrast=contrast, gene=gene, pvalue=pvalue, effect=effect, error=error)
    lines = describe_tables(file, **asked) if asked else describe(file, samples, annotation)
    print(*lines, sep="\n")


def power(
    result: Annotated[
        str | None,
        typer.Argument(
            metavar="[RESULT]", help="A run, to which one further study is to be added."
        ),
    ] = None,
    n_studies: Annotated[Texts, flag("N,...", "Studies. [default: 10]")] = None,
    n_samples: Annotated[Texts, flag("N,...", "Samples per group. [default: 5]")] = None,
    effect: Annotated[Texts, flag("SD,...", "In standard deviations. [default: 1.2]")] = None,
    n_affected: Annotated[
        Texts, flag("N,...", "Studies in which the gene changes. [default: each number]")
    ] = None,
    method: Annotated[
        Texts, flag("NAME,...", "[default: aw,fisher,minp,maxp]", "--method", "--methods")
    ] = None,
    method_options: flags.MethodOptions = None,
    alpha: Annotated[float | None, flag("LEVEL", "For one gene. [default: 0.05]")] = None,
    test: Annotated[str | None, flag("NAME", "t, or z for a known variance. [default: t]")] = None,
    alternative: flags.Alternative = None,
    n_sims: Annotated[int | None, flag("N", "Simulated genes. [default: 20000]")] = None,
    seed: flags.Seed = None,
    out: Annotated[str | None, flag("FILE", "Also save the table.", "--out", "-o")] = None,
    figure: flags.Figure = None,
    quiet: flags.Quiet = False,
) -> None:
    """Estimate each method's power for planned studies, or what a further study would add.

    \b
    Examples:
      awmeta power results --n-samples 10,20,40
      awmeta power --n-studies 4 --n-samples 5,10,20 --effect 1 --alpha 0.001 --figure power.pdf
    """
    from .saved import SavedResult, write_outputs

    plan = {"n_studies": n_studies, "n_samples": n_samples, "effect": effect}
    plan["n_affected"] = n_affected
    options = given(
        **{name: flags.numbers(values) for name, values in plan.items()},
        methods=flags.items(method),
        method_options=flags.keywords("method_options", method_options),
    )
    options |= given(alpha=alpha, test=test, alternative=alternative, n_sims=n_sims, rng=seed)
    if result is not None:
        if unused := given(n_studies=n_studies, figure=figure):
            raise InputError("not_with_result", argument=Argument(next(iter(unused))))
        saved = SavedResult(result)
        added = write_outputs(
            out,
            None,
            lambda: awmeta.power(saved.result, **options).set_index("n_samples"),
            sources=[saved],
        )
        say(added.round(2).reset_index().to_string(index=False))
        return
    table = write_outputs(
        out,
        figure,
        lambda: awmeta.power(**options),
        lambda table: awmeta.pl.power(table),
        lambda table: table.set_index("n_studies"),
    )
    wide = table.pivot_table("power", list(plan), "method", sort=False)
    say(wide.round(3).reset_index().to_string(index=False))


def pseudobulk(
    file: flags.File,
    sample_key: Annotated[list[str], flag("COLUMNS", "What names a cell's sample or donor.")],
    out: Annotated[str, flag("FILE", "The .h5ad file to write.", "--out", "-o")],
    by: Annotated[Texts, flag("COLUMNS", "What else to keep apart, as the cell type.")] = None,
    layer: Annotated[str | None, flag("NAME", "The layer with the raw counts.")] = None,
    min_cells: Annotated[int | None, flag("N", "The fewest cells in a sum. [default: 10]")] = None,
    samples: Annotated[str | None, flag("SHEET", "A table about the cells.")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Sum single cells into one profile per sample.

    \b
    Example:
      awmeta pseudobulk atlas.h5ad --sample-key donor,condition --by cell_type --out sums.h5ad
    """
    from ..io.formats.on_disk import open_cells
    from ..io.writing import write_anndata

    if not out.lower().endswith(".h5ad"):
        raise InputError("wrong_output_ending.data", file=out, endings=[".h5ad"])
    options = given(layer=layer, min_cells=min_cells)
    with staged_file(out, [file, samples]) as target:
        cells = open_cells(file) if samples is None else None
        if cells is None:
            cells = awmeta.read_study(file, samples=samples)
        columns = set(cells.obs)
        options |= given(by=flags.items(by, columns))
        sums = awmeta.pseudobulk(cells, flags.items(sample_key, columns), **options)
        write_anndata(sums, target)
    n_summed, too_small = sums.obs["n_cells"].sum(), sums.uns["pseudobulk"]["too_few_cells"]
    say(f"Summed {n_summed:,} of {cells.n_obs:,} cells into {sums.n_obs:,} profiles.")
    if len(too_small):
        say(f"Left out for too few cells: {listing(too_small)}")
    say(f"Wrote {out}")


def simulate(
    out: Folder,
    n_genes: Annotated[int | None, flag("N", "Genes. [default: 2000]")] = None,
    n_studies: Annotated[int | None, flag("N", "Studies. [default: 4]")] = None,
    n_samples: Annotated[Texts, flag("N,...", "Per group, or for each study. [default: 5]")] = None,
    changed: Annotated[
        Texts, flag("KIND=N,...", "Genes changed in all, some, one or opposite studies.")
    ] = None,
    effect: Annotated[float | None, flag("SD", "In standard deviations. [default: 2]")] = None,
    missing: Annotated[float | None, flag("SHARE", "Genes that each study lacks.")] = None,
    variance_spread: Annotated[
        float | None, flag("SD", "The spread of the genes' ln standard deviations.")
    ] = None,
    seed: flags.Seed = None,
    quiet: flags.Quiet = False,
) -> None:
    """Save simulated studies with known changed genes.

    \b
    Example:
      awmeta simulate --n-samples 10 --changed all=100,one=50 --out simulated
    """
    options = given(n_genes=n_genes, n_studies=n_studies, n_samples=flags.numbers(n_samples))
    options |= given(changed=flags.keywords("changed", flags.items(changed)), effect=effect)
    options |= given(missing=missing, variance_spread=variance_spread, rng=seed)
    save_studies(awmeta.simulate(**options), out)


def dataset(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{', '.join(_DATASETS)}.")],
    out: Folder,
    quiet: flags.Quiet = False,
) -> None:
    """Download public studies, or Reactome's gene sets, to learn with.

    \b
    Example:
      awmeta dataset prostate --out prostate
      awmeta run prostate --groupby condition --out results
    """
    check_choice("NAME", name, _DATASETS)
    found = getattr(awmeta.datasets, name)()
    if isinstance(found, Path):
        with staged_folder(Path(out).expanduser()) as stage:
            (stage / found.name).write_bytes(found.read_bytes())
        say(f"Wrote {found.name} to {out}")
    else:
        save_studies(found, out)


def save_studies(studies: Mapping[str, Any], out: str) -> None:
    with staged_folder(Path(out).expanduser()) as stage:
        write_studies(studies, stage)
    say(f"Wrote {', '.join(f'{name}.h5ad' for name in studies)} to {out}")


def write_studies(studies: Mapping[str, Any], folder: Path) -> None:
    from ..io.writing import write_anndata

    folder.mkdir(exist_ok=True)
    for name, study in studies.items():
        write_anndata(study, folder / f"{name}.h5ad", STUDY_MARK)


def init(
    studies: flags.Studies = None,
    samples: Annotated[Texts, flag("SHEET", "A sample sheet, for all studies or for each.")] = None,
    annotation: Annotated[Texts, flag("FILE", "A table about the genes, likewise.")] = None,
    out: Annotated[str, flag("FILE", "The config to write.", "--out", "-o")] = "awmeta.toml",
    quiet: flags.Quiet = False,
) -> None:
    """Draft a config, with a guess at each study's groups.

    For each study, the config lists the levels of the guessed grouping column, and other candidate
    columns. The config will not run until you have checked it and set confirmed = true.

    \b
    Examples:
      awmeta init GSE55235 GSE55457
      awmeta init GSE55235 ours=counts.tsv --samples '' --samples sheet.csv --out joints.toml
    """
    from .config import CONFIRMED, Config
    from .inspection import draft

    if not studies:
        raise InputError("no_studies_named.init")
    target = Path(out).expanduser()
    if os.path.lexists(target):
        raise InputError("output_exists", file=out)
    config = Config("run")
    config.override(studies, given(samples=samples, annotation=annotation))
    with staged_file(out) as staged:
        text, guesses = draft(config, target)
        staged.write_text(text, encoding="utf-8")
    say(
        "Guessed from the names in the sample tables:",
        *(f"  {guess}" for guess in guesses),
        f"Wrote {out}. Check the groups in it, set {CONFIRMED} = true, and run:",
        f"  awmeta run --config {shlex.quote(out)}",
    )


def fetch_geo(
    accessions: Annotated[
        list[str], typer.Argument(metavar="ACCESSION...", help="Series (GSE) or data sets (GDS).")
    ],
    platform: Annotated[str | None, flag("GPL", "Only this platform of a series.")] = None,
    out: Annotated[str, flag("DIR", "A folder, or one .h5ad file.", "--out", "-o")] = ".",
    quiet: flags.Quiet = False,
) -> None:
    """Save studies from GEO as .h5ad files.

    Other commands accept GEO accessions directly, so use this one only to keep your own copy.

    \b
    Examples:
      awmeta fetch-geo GSE55235 GDS507 --out studies
      awmeta fetch-geo GSE781 --platform GPL96 --out kidney.h5ad
    """
    from ..datasets.reading import read_studies, read_study, with_platform
    from ..io.writing import write_anndata

    wanted = [with_platform(accession, platform) for accession in accessions]
    if not out.lower().endswith(".h5ad"):
        studies: dict[str, Any] = {}
        for accession in wanted:
            studies |= read_studies(accession)
        save_studies(studies, out)
        return
    if len(wanted) > 1:
        raise InputError("output_needs_folder.fetched", file=out)
    with staged_file(out) as target:
        write_anndata(read_study(wanted[0]), target)
    say(f"Wrote {out}")


def map_genes(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Studies, result tables or GMT files."),
    ],
    out: Annotated[
        str, flag("PATH", "The folder to write to or, for one study, the file.", "--out", "-o")
    ],
    species: Annotated[Texts, flag("NAME", "* Such as human or mouse. [default: auto]")] = None,
    table: Annotated[str | None, flag("FILE", "Your own table of names and genes.")] = None,
    gene_key: Annotated[
        Texts, flag("COLUMN", "* The gene column to map.", "--gene-key", "--gene")
    ] = None,
    samples: Annotated[Texts, flag("SHEET", "* The sample sheet, matched by name.")] = None,
    annotation: Annotated[Texts, flag("FILE", "* A table about the genes or probes.")] = None,
    names: Annotated[str | None, flag("FILE", "Also save what became of each name.")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Rename genes to current human symbols.

    It reads older symbols, Entrez and Ensembl ids, and the genes of other species. The gene tables
    are downloaded on first use. Give a flag marked * once for all files, or once for each. To map
    within an analysis, add --map-genes to `awmeta run` or `awmeta combine`.

    \b
    Examples:
      awmeta map-genes human.h5ad mouse.h5ad --out mapped --names names.csv
      awmeta map-genes deseq2.csv --species rat --out deseq2_human.csv
    """
    from ..genes.mapping import Renamer
    from ..io.writing import write_table
    from ..studies.gene_mapping import map_input
    from .config import Config
    from .loading import read_files

    config = Config("run")
    config.override(files, flags.given(gene_key=gene_key, samples=samples, annotation=annotation))
    _add_species(config.files, species or [])
    inputs = [*config.paths(), table]
    contents, settings = read_files(config, _read_for_mapping)
    species_of = {name: file.get("species") or "auto" for name, file in settings.items()}
    renamer = Renamer(species_of, table)
    targets = _output_paths(contents, Path(out).expanduser())
    with ExitStack() as stack:
        staged = {
            name: stack.enter_context(staged_file(to, inputs, named=to == Path(out).expanduser()))
            for name, to in targets.items()
        }
        for name, content in contents.items():
            key = (config.options | settings[name]).get("gene_key")
            _write_mapped(map_input(name, content, key, renamer), staged[name])
        if names is not None:
            write_table(_all_names(renamer.done), stack.enter_context(staged_file(names, inputs)))
    renamer.warn()
    say(*_summary(renamer.done), "", *(f"Wrote {to}" for to in [*targets.values(), names] if to))


def _add_species(files: list[dict[str, Any]], species: list[str]) -> None:
    if not species:
        return
    if len(species) == 1:
        species = species * len(files)
    if len(species) != len(files):
        raise InputError("flag_count_mismatch.species", n_given=len(species), n_files=len(files))
    for file, name in zip(files, species, strict=True):
        file["species"] = name


def _read_for_mapping(file: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    from ..studies.gene_mapping import read_inputs

    settings = shared | file
    side_files = {key: settings.get(key) for key in ("samples", "annotation")}
    return read_inputs(settings["path"], gene=settings.get("gene_key"), **side_files)


def _endings(content: Any) -> tuple[str, ...]:
    """Return the file endings that suit gene sets, a study or a table, with the default first."""
    tables = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx")
    if isinstance(content, Mapping):
        return (".gmt",)
    return (".h5ad", *tables) if hasattr(content, "var") and hasattr(content, "obs") else tables


def _output_paths(contents: Mapping[str, Any], out: Path) -> dict[str, Path]:
    from .running import folder_names

    if out.suffix.lower() not in _FILE_ENDINGS:
        stems = dict(zip(contents, folder_names(contents), strict=True))
        return {name: out / f"{stems[name]}{_endings(contents[name])[0]}" for name in contents}
    if len(contents) > 1:
        raise InputError("output_needs_folder.mapped", file=str(out), n_studies=len(contents))
    ((name, content),) = contents.items()
    if not out.name.lower().endswith(_endings(content)):
        raise InputError("wrong_output_ending.data", file=str(out), endings=_endings(content))
    return {name: out}


def _write_mapped(mapped: Any, path: Path) -> None:
    from anndata import AnnData

    from ..io.writing import write_anndata, write_table

    if isinstance(mapped, Mapping):
        lines = ["\t".join([name, "na", *genes]) + "\n" for name, genes in mapped.items()]
        path.write_bytes("".join(lines).encode())
    elif path.suffix.lower() == ".h5ad":
        write_anndata(mapped, path, STUDY_MARK)
    elif isinstance(mapped, AnnData):
        write_table(mapped.to_df().T, path)
    else:
        # The heading "effect" does not say what the file's own heading did.
        unit = mapped.attrs.get("source", {}).get("unit")
        write_table(mapped.assign(unit=unit) if unit else mapped, path)


def _all_names(done: Mapping[str, "Renaming"]) -> Any:
    """Return a table of each original gene name, the gene it was mapped to, and how."""
    import pandas as pd

    rows = [
        (study, name, outcome.gene, outcome.mapped_by, ", ".join(outcome.could_be))
        for study, renaming in done.items()
        for name, outcome in zip(renaming.names, renaming.outcomes, strict=True)
    ]
    columns = ["study", "original_name", "gene", "mapped_by", "could_be"]
    return pd.DataFrame(rows, columns=columns).set_index("study")


def _summary(done: Mapping[str, "Renaming"]) -> list[str]:
    import pandas as pd

    metadata = pd.DataFrame([renaming.metadata() for renaming in done.values()], index=list(done))
    shown = metadata.filter(regex="species|identifiers|n_names_")
    shown.columns = shown.columns.str.removeprefix("n_names_")
    versions = dict.fromkeys(version for renaming in done.values() for version in renaming.versions)
    return [shown.to_string(), "", *(f"Mapped with {version}" for version in versions)]
