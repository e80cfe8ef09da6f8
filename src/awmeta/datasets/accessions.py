"""Recognizing an accession of the Gene Expression Omnibus (GEO) where a path is expected."""

import os
import re
from pathlib import Path

#: A series can be limited to one platform as GSE781-GPL96 (GEO's own spelling) or GSE781::GPL96
#: (like book.xlsx::sheet).
_ACCESSION = re.compile(r"(GSE[0-9]+)(?:(?:-|::)(GPL[0-9]+))?|(?:GDS|GPL|GSM)[0-9]+")


class Accession(str):
    """A GEO accession such as GSE781, GSE781-GPL96 or GDS507.

    Unlike a plain string, it is never taken for the path of a file that has the same name.
    """

    @property
    def kind(self) -> str:
        """Return GSE (series), GDS (data set), GPL (platform) or GSM (sample)."""
        return self[:3]

    @property
    def record(self) -> str:
        """Return the accession without the platform."""
        return str(self).partition("-")[0]

    @property
    def platform(self) -> str:
        return self.partition("-")[2]


def parse_accession(text: object) -> Accession | None:
    match = _ACCESSION.fullmatch(text.strip().upper()) if isinstance(text, str) else None
    return match and Accession(match[0].replace("::", "-"))


def as_accession(path: object, folder: Path = Path()) -> Accession | None:
    """Return `path` as an accession, or None if it is not one or names a file in `folder`."""
    if isinstance(path, Accession):
        return path
    accession = parse_accession(path)
    if accession is None or os.path.lexists(folder / str(path).partition("::")[0]):
        return None
    return accession
