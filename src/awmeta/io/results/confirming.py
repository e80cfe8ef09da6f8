"""Confirm what a result table's numbers mean, by comparing its columns with each other.

A heading says too little: DESeq2 writes "pvalue" for five different tests. So p-values must fit the
effects and their errors, and effects must fit the statistic. What does not fit is rebuilt from the
other columns where they allow it, or left out. Otherwise it is a doubt, which stops an analysis.
"""

import numpy as np

from ..._types import FloatArray
from ..._wording import LOG2_FOLD_CHANGE
from ...messages import Message
from ..headings import CONTROL_WORDS, Headings, plain
from . import columns, validation
from .values import ContrastReader, Values


def confirmed(
    reader: ContrastReader, p_column: int, pvalues: Values, effects: Values, errors: Values
) -> dict[str, Values]:
    """Return the p-values, effects and errors that can be trusted, by their names in the table."""
    _check_effects(reader, effects)
    with np.errstate(all="ignore"):
        wald = effects.numbers / errors.numbers
    is_deseq2 = plain(errors.origin).endswith("lfcse")
    if is_deseq2 and not columns.is_adjusted(reader.header[p_column]):
        pvalues, errors = _of_wald_test(reader, pvalues, errors, wald)
    if (adjusted := _sign_of_adjustment(reader, p_column, pvalues, effects)) is not None:
        pvalues = _unadjusted(reader, pvalues, wald, adjusted)
    elif errors.origin and not is_deseq2:
        errors = _if_they_fit(reader, pvalues, effects, errors, wald)
    if reader.tool is columns.OLINK:
        effects = _against_control(reader, effects)
    return {"pvalue": pvalues, "effect": effects, "error": errors}


def _check_effects(reader: ContrastReader, effects: Values) -> None:
    notes = reader.notes
    if notes.get("unit") == LOG2_FOLD_CHANGE and validation.too_large_for_logs(effects.numbers):
        largest = float(np.nanmax(np.abs(effects.numbers)))
        notes.warn("effects", "effects_too_large", column=effects.origin, largest=largest)
    column = reader.find("", columns.SIGNED_STATISTIC) if reader.tool.signs_agree else None
    if column is None:
        return
    sampled = effects.numbers[reader.sampled_rows]
    share = validation.signs_at_odds(sampled, reader.sampled_numbers(column))
    if share > validation.MOST_AT_ODDS:
        fields = {"column": effects.origin, "statistic": reader.header[column], "share": share}
        notes.warn("effects", "effect_signs_disagree", **fields)


def _of_wald_test(
    reader: ContrastReader, pvalues: Values, errors: Values, wald: FloatArray
) -> tuple[Values, Values]:
    """Return DESeq2's p-values and errors, unless the former are not Wald's test of no change.

    If they are of another test, such as one against a threshold, Wald's are computed. If instead
    the effects were shrunk, the p-values are right, but the errors are posterior SDs and cannot be
    pooled.
    """
    p, z = pvalues.numbers[reader.sampled_rows], wald[reader.sampled_rows]
    share = validation.p_unlike_wald(p, z)
    column = reader.find("", columns.SIGNED_STATISTIC)
    statistics = None if column is None else reader.sampled_numbers(column)
    if validation.were_shrunk(p, z, statistics):
        reader.notes.add("errors", Message("effects_were_shrunk", errors=errors.origin))
        return pvalues, reader.absent
    if share <= validation.MOST_AT_ODDS:
        return pvalues, errors
    if statistics is None:
        fields = {"effects": "the effects", "errors": errors.origin, "share": share}
        reader.notes.warn("errors", "pvalues_disagree.with_errors", **fields)
        return pvalues, errors
    reader.notes.warn("pvalues", "pvalues_rebuilt.other_test", column=pvalues.origin)
    rebuilt = np.where(np.isnan(pvalues.numbers), np.nan, validation.two_sided(wald))
    return Values(rebuilt, f"Wald's test by {errors.origin}"), errors


def _sign_of_adjustment(
    reader: ContrastReader, p_column: int, pvalues: Values, effects: Values
) -> Message | None:
    """Say what shows that the p-values were adjusted for multiple testing, if anything does."""
    header, column = reader.header, pvalues.origin
    if reader.tool.adjusted:
        return Message("pvalues_look_adjusted.tool", tool=reader.tool.name, column=column)
    if columns.is_adjusted(header[p_column]):
        return Message("pvalues_look_adjusted.heading", column=header[p_column])
    sign = validation.sign_of_adjustment(pvalues.numbers, effects.numbers)
    if sign is None:
        return None
    # If another column, such as "FDR", holds larger values, then that is the adjusted one.
    sampled = pvalues.numbers[reader.sampled_rows]
    for other in reader.contrast.specific | reader.contrast.shared:
        is_candidate = other != p_column and columns.is_adjusted(header[other])
        if is_candidate and (reader.sampled_numbers(other) > 1.001 * sampled).any():
            return None
    return Message(sign, column=column)


def _unadjusted(reader: ContrastReader, adjusted: Values, t: FloatArray, sign: Message) -> Values:
    raw = validation.before_adjustment(adjusted.numbers, t)
    if raw is None:
        reader.notes.add("pvalues", sign)
        reader.notes.issue(sign)
        return adjusted
    reader.notes.warn("pvalues", "pvalues_rebuilt.adjusted", column=adjusted.origin)
    return Values(raw, f"the t test that gave {adjusted.origin}")


def _if_they_fit(
    reader: ContrastReader, pvalues: Values, effects: Values, errors: Values, t: FloatArray
) -> Values:
    """Return the standard errors if effect / error can have given the p-values, and else none."""
    notes, column = reader.notes, reader.t_column
    share = validation.p_at_odds(pvalues.numbers, t if column is None else reader.numbers(column))
    if share <= validation.MOST_AT_ODDS:
        return errors
    if column is not None and _may_be_a_group(reader, column):
        notes.add("errors", f"{reader.header[column]!r} does not fit the p-values, so it is not t")
        return reader.absent
    if len(t) < validation.FEWEST_ROWS:
        return errors
    fields = {"effects": effects.origin, "errors": errors.origin, "share": share}
    if column is not None:
        notes.warn("errors", "pvalues_disagree.with_t", column=reader.header[column], share=share)
    elif not reader.tool.name:
        notes.warn("errors", "pvalues_disagree.with_errors", **fields)
        return errors
    else:
        # A known program may test more than the effect, as MAST's hurdle model does.
        notes.add("errors", Message("errors_disagree_by_design", **fields))
        return errors
    return reader.absent


def _may_be_a_group(reader: ContrastReader, column: int) -> bool:
    """Return whether column "T" may be a tumour or treated group's mean, not a t statistic."""
    heading = reader.header[column]
    is_letter = plain(heading) == "t" and not (reader.numbers(column) < 0).any()
    return is_letter and (heading == "T" or bool(Headings(r"t\d+|c|n").among(reader.header)))


def _against_control(reader: ContrastReader, effects: Values) -> Values:
    """Turn a difference of two means so that the control is subtracted. The means follow it."""
    first = Headings("estimate").among(reader.header)[0] + 1
    groups = reader.header[first : first + 2]
    is_control = [plain(group) in CONTROL_WORDS for group in groups]
    if len(groups) == 2 and sum(is_control) == 1:
        difference = reader.sampled_numbers(first) - reader.sampled_numbers(first + 1)
        fits = np.isclose(difference, effects.numbers[reader.sampled_rows], atol=0.02)
        if fits.mean() >= 1 - validation.MOST_AT_ODDS:
            reader.notes.add("contrast", " vs ".join(groups[::-1] if is_control[0] else groups))
            return Values(0.0 - effects.numbers, f"-{effects.origin}") if is_control[0] else effects
    reader.notes.warn("effects", "unclear_direction", column=effects.origin)
    return effects
