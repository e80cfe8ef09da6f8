"""Telling an accession from a path."""

import os
import re
from pathlib import Path

#: GEO's own spelling for one platform of a series, or ours for a part of a file.
_ACCESSION = re.compile(r"(GSE[0-9]+)(?:(?:-|::)(GPL[0-9]+))?|(?:GDS|GPL|GSM)[0-9]+")


class Accession(str):
    """Such as GSE781, GSE781-GPL96 or GDS507. It stays one in any working folder."""

    @property
    def kind(self) -> str:
        return self[:3]

    @property
    def record(self) -> str:
        return str(self).partition("-")[0]

    @property
    def platform(self) -> str:
        return self.partition("-")[2]


def parse_accession(text: object) -> Accession | None:
    match = _ACCESSION.fullmatch(text.strip().upper()) if isinstance(text, str) else None
    return match and Accession(match[0].replace("::", "-"))


def as_accession(path: object, folder: Path = Path()) -> Accession | None:
    """The accession that a string spells, unless `folder` has a file of that name."""
    if isinstance(path, Accession):
        return path
    accession = parse_accession(path)
    if accession is None or os.path.lexists(folder / str(path).partition("::")[0]):
        return None
    return accession
