import numpy as np
import pytest

import awmeta
from awmeta import DataWarning, InputError
from awmeta.report.methods_text import methods_paragraph

from ...studies.making import make, prepare_one

GROUPS = ["control"] * 4 + ["case"] * 4
NOISE = np.random.default_rng(0).normal(0, 0.01, (8, 20))
#: The log2 fold change of case over control: 2 for the first gene, and 0 for the others.
EFFECT = 2 * (np.arange(20) == 0)
IS_CASE = np.repeat([0, 1], 4)[:, None]


@pytest.fixture
def series(write):
    def read(values=NOISE, **fields):
        def line(key, cells):
            cells = [cells] * 8 if isinstance(cells, str) else cells
            return "\t".join([key, *(f'"{cell}"' for cell in cells)])

        names = [f"GSM{number}" for number in range(8)]
        fields = {"geo_accession": names, "characteristics_ch1": described(GROUPS)} | fields
        lines = [
            *(line(f"!Sample_{key}", cells) for key, cells in fields.items()),
            "!series_matrix_table_begin",
            line("ID_REF", names),
            *("\t".join([f"G{gene}", *map(str, row)]) for gene, row in enumerate(values.T)),
            "!series_matrix_table_end",
        ]
        return awmeta.read_study(write("\n".join(lines)))

    return read


def described(groups):
    return [f"condition: {group}" for group in groups]


def effect(study, **options):
    prepared = prepare_one(study, **options)
    is_case = prepared.design.response == 1
    return prepared.values[is_case, 0].mean() - prepared.values[~is_case, 0].mean()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("left\rlobe", "left lobe"),
        ("lobe\r", "lobe"),
        ("left\r\n\r\nlobe", "left lobe"),
        ('"left" lobe', '"left" lobe'),
        ('2", left', '2", left'),
        ('lobe "B"', 'lobe "B"'),
        ('lobe ""B""', 'lobe "B"'),
    ],
)
def test_every_sample_keeps_a_field_with_line_breaks_or_quotes(series, written, meant):
    sites = ["site: x", f"site: {written}", *["site: y"] * 6]
    obs = series(characteristics_ch1=sites, title=[*"abcdefgh"]).obs
    assert obs["site"].tolist() == ["x", meant, *"yyyyyy"]
    assert list(obs.columns) == ["site", "geo_accession", "title"]


def test_a_line_that_ends_early_is_reported(series):
    with pytest.warns(DataWarning, match="'!Sample_title' end early"):
        series(title=["a", "b"])


@pytest.mark.parametrize(
    ("description", "per_log2"),
    [
        ("Normalized log10 ratio (test/reference)", np.log10(2)),
        ("values are log (base 10)", np.log10(2)),
        ("natural log of the signal", np.log(2)),
        ("log2 signal; probes with -log10 p below 2 were dropped", 1),
    ],
)
def test_a_stated_logarithm_is_converted(series, description, per_log2):
    study = series((NOISE + IS_CASE * EFFECT) * per_log2, data_processing=description)
    assert effect(study) == pytest.approx(2, abs=0.05)


def test_a_series_that_names_two_log_bases_draws_a_warning(series):
    study = series(data_processing="log10 ratios were turned into log2")
    with pytest.warns(DataWarning, match='scale="log10" or scale="log"'):
        assert prepare_one(study).metadata["scale"] == "log"


@pytest.mark.parametrize(
    ("description", "sign"), [("ch2/ch1", -1), ("channel 1 / channel 2", 1), ("Cy5/Cy3", -1)]
)
@pytest.mark.parametrize("groupby", ["condition", "condition_ch2"])
def test_a_dye_swap_gives_the_effect_once_and_the_right_way_round(
    series, description, sign, groupby
):
    dye_bias = 0.5
    study = series(
        NOISE + dye_bias + sign * (2 * IS_CASE - 1) * EFFECT,
        characteristics_ch2=described(GROUPS[::-1]),
        label_ch1="Cy3",
        data_processing=f"log2 ratio ({description})",
    )
    studies = {"a": study, "b": make(genes=study.var_names)}
    result = awmeta.aw_meta(studies, {"a": groupby, "b": "condition"}, test="t", checks=False)
    assert result.study_effects.loc["G0", "a"] == pytest.approx(2, abs=0.05)
    assert "two-colour study a, each array held both groups" in methods_paragraph(result, 0.05)


def test_a_dye_swap_that_does_not_say_which_way_draws_a_warning(series):
    study = series(NOISE + (2 * IS_CASE - 1) * EFFECT, characteristics_ch2=described(GROUPS[::-1]))
    with pytest.warns(DataWarning, match="may be ch1/ch2.*swap reference= and group="):
        assert effect(study) == pytest.approx(2, abs=0.05)


def test_a_common_reference_becomes_the_denominator(series):
    pool = {"source_name_ch1": GROUPS, "source_name_ch2": "pool"}
    study = series(NOISE + IS_CASE * EFFECT, data_processing="ch1/ch2", **pool)
    assert effect(study) == pytest.approx(2, abs=0.05)
    with pytest.warns(DataWarning, match="were inverted"):
        study = series(NOISE - IS_CASE * EFFECT, data_processing="ch2/ch1", **pool)
        assert effect(study) == pytest.approx(2, abs=0.05)


def test_other_two_colour_designs_are_named(series):
    with pytest.warns(DataWarning, match="share no reference"):
        prepare_one(series(characteristics_ch2=described(["case", "control"] * 4)))
    study = series(characteristics_ch1="condition: pool", characteristics_ch2=described(GROUPS))
    with pytest.raises(InputError, match='groupby="condition_ch2"'):
        prepare_one(study)
