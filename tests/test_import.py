import importlib
import subprocess
import sys

import pytest

import hivabm


def python(code, folder):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


def test_one_import_gives_every_public_name():
    packages = [importlib.import_module(name) for name in ("odes", "abm", "experiments")]
    public = {name: getattr(package, name) for package in packages for name in package.__all__}
    assert {name: getattr(hivabm, name) for name in dir(hivabm)} == public
    assert len(hivabm.__all__) == sum(len(package.__all__) for package in packages)
    with pytest.raises(AttributeError, match="no attribute 'Schedule'"):
        hivabm.Schedule  # noqa: B018


def test_names_load_on_first_use(tmp_path):
    report = "print(sorted({'numpy', 'mesa', 'numba'} & set(sys.modules)))\n"
    printed = python(f"import sys, hivabm\n{report}hivabm.r0\n{report}", tmp_path).stdout
    assert printed.split() == ["[]", "['numpy']"]


def test_a_users_plain_folders_hide_nothing(tmp_path):
    for name in ("experiments", "abm", "odes", "hivabm"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").touch()
    done = python("import experiments, hivabm\nprint(experiments.load is hivabm.load)", tmp_path)
    assert done.stdout.strip() == "True", done.stderr


@pytest.mark.parametrize("file", ["abm.py", "odes.py", "experiments/__init__.py"])
def test_a_file_that_shadows_a_package_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    done = python("import hivabm", tmp_path)
    assert f"ImportError: {tmp_path / file} shadows" in done.stderr
    assert done.stdout == ""
