import os
import warnings
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from rmst_aug import make_outcome
from rmst_aug.datasets import load_colon
from tests.common import EIGHT, ROOT

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _colon(rows):
    data = load_colon().query(rows)
    y = make_outcome(data["time"], data["status"], arm=data["rx"])
    return SimpleNamespace(data=data, X=data[EIGHT], y=y)


@pytest.fixture(scope="session")
def earlier():
    """The colon trial's observation arm."""
    return _colon("rx == 'Obs'")


@pytest.fixture(scope="session")
def trial():
    """The colon trial's two treated arms."""
    return _colon("rx != 'Obs'")


@pytest.fixture(scope="session")
def workbook():
    default = ROOT.parent / "shared" / "data" / "41591_2018_134_MOESM3_ESM.xlsx"
    path = Path(os.environ.get("RMST_AUG_WORKBOOK", default))
    if not path.is_file():
        pytest.skip("set RMST_AUG_WORKBOOK to the supplement of doi 10.1038/s41591-018-0134-3")
    return path


@pytest.fixture(scope="session")
def pilot():
    path = Path(os.environ.get("RMST_AUG_PILOT", ROOT.parent / "shared" / "data" / "cdisc-pilot"))
    if not (path / "adtte.xpt").is_file():
        pytest.skip("set RMST_AUG_PILOT to a folder with the CDISC pilot's adtte.xpt and adsl.xpt")
    return path


@pytest.fixture(scope="session")
def lung(workbook):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = pd.read_excel(workbook, ["POPLAR_Clinical_Data", "OAK_Clinical_Data"])
    poplar, oak = sheets.values()
    return SimpleNamespace(poplar=poplar, docetaxel=poplar.query("TRT01P == 'Docetaxel'"), oak=oak)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
