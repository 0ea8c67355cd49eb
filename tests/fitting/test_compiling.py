import subprocess
import sys

import pytest

MODULE = """from bayesmix._support.compiling import compiled
{imports}

@compiled
def {name}():
    return {value}
"""
MIDDLE = "import far\nTWICE = 2 * far.VALUE"


@pytest.mark.parametrize(
    ("imports", "value", "files"),
    [
        (
            "from inner import inner",
            "inner()",
            {"inner": MODULE.format(imports="", name="inner", value="{}")},
        ),
        (
            "from middle import (\n    TWICE,\n)",
            "TWICE // 2",
            {"middle": MIDDLE, "far": "VALUE = {}"},
        ),
    ],
    ids=["function", "constant"],
)
def test_a_cached_caller_sees_a_change_in_another_file(tmp_path, imports, value, files):
    (tmp_path / "outer.py").write_text(MODULE.format(imports=imports, name="outer", value=value))
    for number in (1, 22):
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text.format(number))
        command = [sys.executable, "-c", "from outer import outer; print(outer())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == number
