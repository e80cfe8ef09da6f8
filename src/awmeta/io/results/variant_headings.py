"""Recognizing a table of genetic variants, and what each of its columns holds."""

import re
from collections.abc import Sequence

from ..headings import Headings

_ONLY_OF_VARIANTS = "snps?(id|name)?|rs(ids?|number|no)?|variant(id)?|markername"
#: The headings of each role, in order of preference. For SAIGE, see `variant_columns`.
_ROLES = {
    "variant": ("rs(ids?|number|no)?", _ONLY_OF_VARIANTS, "marker(id)?|id|name"),
    "chromosome": ("chr(om(osome)?)?(name)?",),
    "position": ("bp|pos(ition)?|basepair(location)?|genpos|ps",),
    "effect_allele": (
        "(effect|tested|coded|risk)allele|ea|a1|al1|allele1|alleleb",
        "alt(allele)?",
    ),
    "other_allele": (
        "(other|noneffect|noncoded|omitted)(allele)?|nea|oa|a[02]|al2|allele[02a]",
        "ref(allele)?",
    ),
    "alternative": ("alt",),
    "strand": ("strand",),
    "frequency": ("eaf|effectallelefreq(uency)?|freq(1|effect|a1)|a1freq|af1|afallele2|frequency",),
    "gene": ("(gene|phenotype|moleculartrait)(id)?|nearestgenes?|(gene)?symbol",),
    "model": ("test",),
    "pvalue": (
        "p(val(ue)?)?(nominal)?|pwald|pboltlmm|frequentistaddpvalue",
        "pboltlmminf|(neg|m)?log10p(val(ue)?)?",
    ),
    "effect": ("beta|effect|slope|b|logor|logodds|log2?fc|frequentistaddbeta1",),
    "ratio": ("or|oddsratio|hr|hazardratio",),
    "error": ("(logor|slope|beta)?se(beta)?|std?err(or)?|standarderror|error|frequentistaddse1",),
    "statistic": ("z(score|stat)?|t?stat|t",),
}
TEXT_COLUMNS = (
    "chromosome",
    "effect_allele",
    "other_allele",
    "alternative",
    "strand",
    "gene",
    "model",
)
#: An id of dbSNP, or one made of the position and the alleles.
_ID = re.compile(r"(?i)rs\d+$|(chr)?(\d\d?|[xy])[:_]\d+[:_][ACGT]+[:_/][ACGT]")
_ALLELE = re.compile(r"(?i)([ACGT]+|[1-4])$")


def variant_columns(header: list[str]) -> dict[str, int]:
    """Return the column of each role that the table has."""
    roles = {}
    for role, patterns in _ROLES.items():
        if found := [column for text in patterns for column in Headings(text).among(header)]:
            roles[role] = found[0]
    # SAIGE's effects are those of Allele2, whose frequency it gives.
    if Headings("a[cf]allele2").among(header) and {"effect_allele", "other_allele"} <= roles.keys():
        roles["effect_allele"], roles["other_allele"] = (
            roles["other_allele"],
            roles["effect_allele"],
        )
    return roles


def is_of_variants(header: list[str], preview: Sequence[Sequence[str]]) -> bool:
    """Return whether the rows are variants, even if another column names their genes."""
    roles = variant_columns(header)
    if "variant" in roles and header[roles["variant"]] in Headings(_ONLY_OF_VARIANTS):
        return "pvalue" in roles or "effect_allele" in roles

    def mostly(pattern: re.Pattern[str], column: int | None) -> bool:
        cells = () if column is None else preview[column]
        return 2 * sum(bool(pattern.match(cell)) for cell in cells) > len(cells)

    has_place = "variant" in roles or {"chromosome", "position"} <= roles.keys()
    has_alleles = has_place and mostly(_ALLELE, roles.get("effect_allele"))
    return "pvalue" in roles and (has_alleles or mostly(_ID, roles.get("variant", 0)))
