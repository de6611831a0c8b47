import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from fracfem.cli.main import main
from fracfem.output.folder import Folder

CLEAN = """\
# Café
[equation]
alpha = 0.5
kappa = -0.25
initial = "sin(pi*x) * sin(pi*y)"

[mesh]
box = [[0, 1], [0, 1]]
cells = 4

[boundary]
left = { dirichlet = 0 }
top = { robin = [2.0, 1.0] }
"*" = { neumann = 0 }

[time]
end = 1.0
steps = 10
scheme = "alikhanov"

[output]
save = 6
probes = [[0.5, 0.5]]
"""


@pytest.fixture
def clean(tmp_path, monkeypatch):
    """The text of a problem, which is also p.toml in the current, otherwise empty, folder."""
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(CLEAN, "utf-8")
    return CLEAN


@pytest.fixture
def fracfem(clean, capsys):
    def call(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert "fault in fracfem" not in err, err
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def summary():
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def read(folder="p-results"):
        return json.loads(Path(folder, "summary.json").read_text("ascii"), parse_constant=refuse)

    return read


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than all the rest of a small run."""
    monkeypatch.setattr(Folder, "_draw", lambda self, report: None)
