"""The public readers: those of `io`, which know only files, taught GEO's accessions."""

from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

from anndata import AnnData

from .. import io
from .._wording import listing
from ..errors import InputError, warn
from ..io.files import blaming
from ..io.formats.contents import Contents
from ..messages import entry_point
from .accessions import Accession, as_accession, parse_accession
from .geo_files import Archive
from .geo_records import parts_of, read_platform, read_record, read_samples

Reader = TypeVar("Reader", bound=Callable[..., Any])


@entry_point
def fetch_geo(accession: str, *, platform: str | None = None) -> AnnData:
    """Download a study from the Gene Expression Omnibus, with its genes named by symbol.

    An array's values are those of its series matrix or data set. An RNA-seq series gets NCBI's
    own raw counts, where there are any. Files are cached, so later calls need no network. The
    environment variable ``AWMETA_GEO_MIRROR`` names a folder or an address to use in GEO's place.

    An accession also serves wherever the path of a study does, as in `aw_meta` and `read_study`.

    Parameters
    ----------
    accession
        A series (``"GSE55235"``) or a data set (``"GDS507"``).
    platform
        Which platform to take, for a series on several. ``"GSE781-GPL96"`` says the same.

    Returns
    -------
    AnnData
        Samples x genes, with a column of ``obs`` for each characteristic. Probes with no gene or
        with several are left out. A gene's several probes stay, for ``collapse=`` to merge, with
        their ids in ``var["ID_REF"]``. ``uns["awmeta_source"]`` says what was used and left out.

    Raises
    ------
    InputError
        If the download fails, or the series has no values or several platforms.

    Examples
    --------
    >>> import awmeta
    >>> study = awmeta.fetch_geo("GDS507")  # doctest: +SKIP
    >>> study.obs["disease state"].value_counts()  # doctest: +SKIP
    """
    return read_study(with_platform(accession, platform))


def with_platform(accession: object, platform: object) -> Accession:
    parsed = parse_accession(accession)
    if parsed is None:
        raise InputError(
            f"{accession!r} is no accession of GEO. Name one series, as in 'GSE55235', or one data "
            "set, as in 'GDS507'."
        )
    if platform is None:
        return parsed
    whole = parse_accession(f"{parsed.record}-{str(platform).strip()}")
    if whole is None or parsed.platform not in ("", whole.platform):
        raise InputError(
            f"platform={platform!r} does not fit {parsed}. It chooses one platform of a series, "
            "such as 'GPL570'."
        )
    return whole


def _taking_accessions(read: Reader, several: bool) -> Reader:
    def reader(path: Any, **options: Any) -> Any:
        if accession := as_accession(path):
            path = _studies(accession, several, by_symbol=options.get("annotation") is None)
        if accession := as_accession(options.get("samples")):
            options["samples"] = read_samples(Archive(), accession)
        if accession := as_accession(options.get("annotation")):
            options["annotation"] = _platform(accession)
        return read(path, **options)

    update_wrapper(reader, read)
    reader.__module__ = __name__  # Where pickle finds it, for a pool of processes.
    return cast(Reader, reader)


read_study = entry_point(_taking_accessions(io.read_study, several=False))
read_studies = entry_point(_taking_accessions(io.read_studies, several=True))


def _studies(accession: Accession, several: bool, by_symbol: bool) -> Contents:
    archive = Archive()
    parts = parts_of(archive, accession)
    platforms = [part.partition("-")[2] for part in parts]
    if len(parts) > 1 and not several:
        raise InputError(
            f"{accession} is on several platforms: {listing(platforms, 20)}. Name one, as in "
            f"{parts[0]!r}, or give each as a study of its own."
        )
    with blaming(accession):
        contents = read_record(archive, accession, parts, by_symbol)
    if len(parts) > 1:
        warn(
            f"{accession} is on several platforms ({listing(platforms, 20)}), and each is read as "
            "a study. If they measured the same samples, they are not independent: name only "
            f"one, as in {parts[0]!r}."
        )
    return contents


def _platform(accession: Accession) -> Contents:
    archive = Archive()
    table = read_platform(archive, accession)
    if table is None:
        raise InputError(
            f"No table of probes was found for {accession} in {archive.name}. Name a file in "
            "annotation=, or an array's platform, such as 'GPL570'."
        )
    return Contents(Path(accession), {accession: table})
