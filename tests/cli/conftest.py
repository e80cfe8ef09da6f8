import shlex
import shutil
from typing import NamedTuple

import pytest

import awmeta
from awmeta.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="package")
def studies():
    """Return three studies. The baseline of "diet" cannot be guessed from its levels' names."""
    simulated = awmeta.simulate(120, 3, 6, changed={"all": 20, "one": 15}, effect=4)
    for study in simulated.values():
        study.obs["diet"] = ["chow"] * 6 + ["butter"] * 6
        study.obs["cage"] = list("uvwxyz") * 2
        study.obs["sex"] = ["f", "m/x"] * 6
    return dict(zip("cab", simulated.values(), strict=True))


@pytest.fixture(scope="package")
def study_files(studies, tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    for name, study in studies.items():
        study.copy().write_h5ad(folder / f"{name}.h5ad")
        study.to_df().T.to_csv(folder / f"{name}.csv")
        study.obs.to_csv(folder / f"{name}_sheet.csv")
    return folder


@pytest.fixture
def cli(study_files, tmp_path, monkeypatch, capsys):
    """Return a function that runs a command, in a folder with the studies as .h5ad and .csv."""
    shutil.copytree(study_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command))
        outcome = Outcome(ending.value.code, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
