import pytest

import awmeta


@pytest.fixture(scope="package")
def studies():
    """Three studies with three clear patterns of change, named out of alphabetical order."""
    changed = {"all": 40, "one": 30, "opposite": 20}
    simulated = awmeta.simulate(300, 3, 8, changed=changed, effect=4, rng=1)
    return dict(zip(["liver", "brain", "heart"], simulated.values(), strict=True))


@pytest.fixture(scope="package")
def truth(studies):
    return studies["liver"].var["category"]


@pytest.fixture(scope="package")
def result(studies):
    return awmeta.aw_meta(studies, "condition", test="t")
