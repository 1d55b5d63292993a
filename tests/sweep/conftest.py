import subprocess
import sys

import pytest

from tools import cli
from tools.report import Reporter


@pytest.fixture
def zak_here(tmp_path, monkeypatch, capsys):
    """Run `zak ...` in this process, from `tmp_path`. Modules that it loads from there are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])

    def run(*argv):
        monkeypatch.setattr(sys, "argv", ["zak", *map(str, argv)])
        monkeypatch.setattr(Reporter, "current", None)
        try:
            with pytest.raises(SystemExit) as ended:
                cli.main()
        finally:
            for name, module in list(sys.modules.items()):
                if str(vars(module).get("__file__")).startswith(str(tmp_path)):
                    del sys.modules[name]
        return subprocess.CompletedProcess(argv, ended.value.code, *capsys.readouterr())

    return run
