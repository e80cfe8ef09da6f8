import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import awmeta
from awmeta.cli.config import Config, read_config

from .helpers import assert_saved

VERSION_1 = Path(__file__).with_name("version_1.toml")


def read(tmp_path, content):
    file = tmp_path / "analysis.toml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config(str(file), "run")


def test_version_1_opens_from_any_folder(cli, studies, tmp_path, monkeypatch):
    shutil.copy(VERSION_1, tmp_path)
    monkeypatch.chdir(tmp_path.parent)
    cli(f"run --config {tmp_path / VERSION_1.name}")
    expected = awmeta.aw_meta(
        dict(zip(["first", "a", "b"], studies.values(), strict=True)),
        "condition",
        covariates={"a": ["sex"]},
        method="rop",
        method_options={"r": 3},
        alternative="greater",
        test="penalized_t",
        n_perms=20,
        rng=3,
    )
    assert_saved(tmp_path / "out", expected)


def test_version_1_repeats_its_numbers_where_todays_run_would_mend_or_permute(cli, studies):
    for name, study in studies.items():
        study = study.copy()
        study.obs["dose"] = range(study.n_obs)
        study.X = study.X + 3 * (study.obs["dose"].to_numpy() > 5)[:, None]
        study.write_h5ad(f"{name}.h5ad")
    settings = 'groupby = "dose"\ntest = "pearson_r"\nnull = "auto"\nreport = false\nout = "out"\n'
    Path("old.toml").write_text(f'format_version = 1\n{settings}studies = ["a.h5ad", "b.h5ad"]')
    assert "shift in a (accepted)" in cli("run --config old.toml").out
    arguments = {"test": "pearson_r", "null": "analytic", "checks": False}
    expected = awmeta.aw_meta({"a": "a.h5ad", "b": "b.h5ad"}, "dose", **arguments)
    assert_saved("out", expected)
    cli("run --config out/rerun.toml")
    assert_saved("out", expected)


def test_version_2_opens(cli, studies):
    shutil.copy(VERSION_1.with_name("version_2.toml"), "analysis.toml")
    cli("run --config analysis.toml")
    assert_saved("out", awmeta.aw_meta({name: studies[name] for name in "ab"}, "condition"))
    assert 'test = "auto"' in Path("out/rerun.toml").read_text()


def test_flags_override_the_config_and_its_studies(cli):
    shutil.copy(VERSION_1, "analysis.toml")
    cli("run --config analysis.toml --seed 9 --groupby diet --reference butter")
    result = awmeta.read_result("out")
    assert (result.params["rng"], result.params["n_perms"]) == (9, 20)
    assert set(result.studies["contrast"]) == {"chow vs butter"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_other_encodings_and_line_ends(tmp_path, encoding, ending):
    text = VERSION_1.read_text().replace("first", "cœur")
    assert read(tmp_path, text.replace("\n", ending).encode(encoding)) == read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        'n-perms = 5\nrng = 1\n[studies.a]\npath = "a.csv"\n[studies.b]\npath = "b.csv"',
        'N_PERMS = 5\nseed = 1\nstudies = { a = "a.csv", b = "b.csv" }',
    ],
)
def test_other_layouts(tmp_path, text):
    files = [{"name": name, "path": str(tmp_path / f"{name}.csv")} for name in "ab"]
    assert read(tmp_path, text) == Config("run", files, {"n_perms": 5, "seed": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("n_perm = 5", "'n_perm' is not a setting. Did you mean n_perms"),
        ('n_perms = "5"', "needs a whole number without quotes"),
        ("n_perms = true", "needs a whole number"),
        ("groupby = condition", "line 1.*with text in quotes"),
        ("groupby = \u201ccondition\u201d", "curly quotes"),
        ('groupby =\u00a0"condition"', "invisible character"),
        (r'out = "C:\Users\me"', "'single quotes'"),
        (r'out = "data\new"', "'single quotes'"),
        ("seed = 1\nrng = 2", "sets seed twice"),
        ("format_version = 3", "Upgrade awmeta"),
        ('command = "combine"', "for the command 'combine'"),
        ('[[studies]]\nname = "a"', "in study 'a', the file is missing"),
        ('[[studies]]\npath = "a"\nn_perms = 5', "Move it above the first"),
        ('[studies]\npath = "a"', r"Start each study with \[\[studies\]\]"),
        ("studies = [1]", "path is 1"),
        ("[reference]\na = { b = 1 }", "needs a level"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(awmeta.InputError, match=f"analysis.toml: .*{message}"):
        read(tmp_path, text)


def test_a_mistake_in_a_study_has_its_code_and_names_the_study(tmp_path):
    with pytest.raises(awmeta.InputError) as raised:
        read(tmp_path, '[[studies]]\nname = "a"')
    assert (raised.value.code, raised.value.fields["study"]) == ("config_study_lacks_path", "a")


@given(name=st.text(), level=st.text() | st.integers() | st.booleans(), seed=st.integers(0))
def test_saved_configs_read_back(tmp_path_factory, name, level, seed):
    folder = tmp_path_factory.getbasetemp()
    files = [{"name": name, "path": str(folder / "a.csv"), "reference": level}]
    options = {"seed": seed, "group": {name: level}, "out": str(folder)}
    config = Config("run", files, options)
    assert read(folder, config.as_toml(folder)) == config
