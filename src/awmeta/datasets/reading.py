"""The public functions `fetch_geo`, `read_study` and `read_studies`.

The readers in `io` read only files. Here they are wrapped so that they also accept GEO accessions.
"""

from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

from anndata import AnnData

from .. import io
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

    A microarray study gets the values in its series matrix or data set file. An RNA-seq series gets
    the raw counts that NCBI computed, if any. Files are cached, so later calls need no network. The
    environment variable ``AWMETA_GEO_MIRROR`` names a folder or a URL to use in GEO's place.

    Functions that take a study's path, such as `aw_meta` and `read_study`, also take an accession.

    Parameters
    ----------
    accession
        A series (``"GSE55235"``) or a data set (``"GDS507"``).
    platform
        Which platform to take, for a series on several. It can also be appended to the accession,
        as in ``"GSE781-GPL96"``.

    Returns
    -------
    AnnData
        Samples x genes, with a column of ``obs`` for each characteristic. Probes with no gene or
        with several are left out. A gene with several probes keeps them all, for ``collapse=`` to
        merge. The probes' ids are in ``var["ID_REF"]``, and ``uns["awmeta_source"]`` says what was
        used and left out.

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
    """Check an accession, and append the platform to it if one is given."""
    parsed = parse_accession(accession)
    if parsed is None:
        raise InputError("not_a_geo_accession", accession=accession)
    if platform is None:
        return parsed
    combined = parse_accession(f"{parsed.record}-{str(platform).strip()}")
    if combined is None or parsed.platform not in ("", combined.platform):
        raise InputError("bad_geo_platform", platform=platform, accession=parsed)
    return combined


def _taking_accessions(read: Reader, several: bool) -> Reader:
    """Wrap a reader so that its path, ``samples`` and ``annotation`` can be GEO accessions."""

    def reader(path: Any, **options: Any) -> Any:
        if accession := as_accession(path):
            path = _fetch_studies(accession, several, by_symbol=options.get("annotation") is None)
        if accession := as_accession(options.get("samples")):
            options["samples"] = read_samples(Archive(), accession)
        if accession := as_accession(options.get("annotation")):
            options["annotation"] = _fetch_platform(accession)
        return read(path, **options)

    update_wrapper(reader, read)
    # pickle finds a function by module and name, so point it at this wrapper and not at `read`.
    reader.__module__ = __name__
    return cast(Reader, reader)


read_study = entry_point(_taking_accessions(io.read_study, several=False))
read_studies = entry_point(_taking_accessions(io.read_studies, several=True))


def _fetch_studies(accession: Accession, several: bool, by_symbol: bool) -> Contents:
    """Fetch a GEO record as one study per platform. Only `several` allows more than one study."""
    archive = Archive()
    parts = parts_of(archive, accession)
    platforms = [part.partition("-")[2] for part in parts]
    if len(parts) > 1 and not several:
        raise InputError(
            "geo_platform_not_chosen", accession=accession, platforms=platforms, example=parts[0]
        )
    with blaming(accession):
        contents = read_record(archive, accession, parts, by_symbol)
    if len(parts) > 1:
        warn("geo_platforms_as_studies", accession=accession, platforms=platforms, example=parts[0])
    return contents


def _fetch_platform(accession: Accession) -> Contents:
    archive = Archive()
    table = read_platform(archive, accession)
    if table is None:
        raise InputError("no_geo_probe_table", accession=accession, archive=archive.name)
    return Contents(Path(accession), {accession: table})
