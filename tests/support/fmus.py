"""Builds an FMU from lag_fmu.c."""

import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="1" numberOfEventIndicators="0">
  <{kind} modelIdentifier="lag"/>
  <ModelVariables>
    <ScalarVariable name="angle" valueReference="0" initial="exact"><Real start="0"/>
    </ScalarVariable>
    <ScalarVariable name="speed" valueReference="1" initial="exact"><Real start="0"/>
    </ScalarVariable>
    <ScalarVariable name="drive" valueReference="2" causality="input"><Real start="0"/>
    </ScalarVariable>
    <ScalarVariable name="der(angle)" valueReference="3"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="der(speed)" valueReference="4"><Real derivative="2"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Derivatives><Unknown index="4"/><Unknown index="5"/></Derivatives>
  </ModelStructure>
</fmiModelDescription>
"""


def build_fmu(folder, kind="CoSimulation", *flags):
    fmpy = pytest.importorskip("fmpy")
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("needs a C compiler")
    library = folder / f"lag{fmpy.sharedLibraryExtension}"
    source = Path(__file__).with_name("lag_fmu.c")
    subprocess.run([compiler, "-shared", "-fPIC", *flags, source, "-o", library, "-lm"], check=True)
    with zipfile.ZipFile(folder / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION.format(kind=kind))
        archive.write(library, f"binaries/{fmpy.platform}/{library.name}")
    return folder / "lag.fmu"


def lag(x, u, period):
    """The same model's true flow, by the matrix exponential."""
    from scipy.linalg import expm

    flow = expm(period * np.array([[0, 1, 0], [0, -2, 1], [0, 0, 0]]))
    return np.hstack([x, u]) @ flow[:2].T
