from pathlib import Path

import hypothesis
import pandas as pd
import pytest

import evidence as ev

hypothesis.settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
hypothesis.settings.register_profile("long", hypothesis.settings.get_profile("quick"), max_examples=3000)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def german():
    return ev.datasets.german_credit(coding="numeric")


@pytest.fixture(scope="session")
def pima(root):
    return pd.read_csv(root / "data" / "pima.csv")


@pytest.fixture(scope="session")
def attitude(root):
    return pd.read_csv(root / "data" / "attitude.csv")
