"""Builds an FMU from lag_fmu.c."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="1" numberOfEventIndicators="0">
  {kinds}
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


DESCRIPTION_3 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="lag" instantiationToken="1">
  {kinds}
  <ModelVariables>
    <Float64 name="angle" valueReference="0" initial="exact" start="0" unit="rad"/>
    <Float64 name="speed" valueReference="1" initial="exact" start="0" min="-4" max="4"/>
    <Float64 name="drive" valueReference="2" causality="input" start="0" min="-6" max="6"/>
    <Float64 name="der(angle)" valueReference="3" derivative="0"/>
    <Float64 name="der(speed)" valueReference="4" derivative="1"/>
  </ModelVariables>
  <ModelStructure>
    <ContinuousStateDerivative valueReference="3"/><ContinuousStateDerivative valueReference="4"/>
  </ModelStructure>
</fmiModelDescription>
"""


def build_fmu(folder, kind="CoSimulation", *flags, version=2, says=""):
    """`kind` may list both kinds. `says` are further attributes for co-simulation."""
    fmpy = pytest.importorskip("fmpy")
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("needs a C compiler")
    library = folder / f"lag{fmpy.sharedLibraryExtension}"
    source = Path(__file__).with_name("lag_fmu.c")
    platform, description = fmpy.platform, DESCRIPTION
    if version == 3:
        header = (Path(fmpy.__file__).parent / "c-code/fmi3Functions.h").read_text("utf-8")
        own = re.findall(r"(fmi3\w+)\(", source.read_text("utf-8"))
        rest = set(re.findall(r"fmi3FullName\((fmi3\w+)\)", header)) - set(own)
        (folder / "rest.c").write_text("".join(f"int {f}() {{ return 0; }}" for f in rest), "utf-8")
        flags += ("-DFMI3", folder / "rest.c")
        platform, description = fmpy.platform_tuple, DESCRIPTION_3
    subprocess.run([compiler, "-shared", "-fPIC", *flags, source, "-o", library, "-lm"], check=True)
    kinds = [f'<{k} modelIdentifier="lag" {says * (k == "CoSimulation")}/>' for k in kind.split()]
    with zipfile.ZipFile(folder / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description.format(kinds="".join(kinds)))
        archive.write(library, f"binaries/{platform}/{library.name}")
    return folder / "lag.fmu"


def lag(x, u, period):
    """The same model's true flow, by the matrix exponential."""
    from scipy.linalg import expm

    flow = expm(period * np.array([[0, 1, 0], [0, -2, 1], [0, 0, 0]]))
    return np.hstack([x, u]) @ flow[:2].T
