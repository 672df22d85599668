"""What a release stored and shipped, unpacked into the current folder.

A test chooses its release with `@pytest.mark.parametrize("release", ...)`.
"""

import os
import shutil
import sys
import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for path in Path(__file__).parent.glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder / path.name.removesuffix(".tar.xz"), filter="data")
    return folder


@pytest.fixture
def release():
    return "c3bd874"


@pytest.fixture
def released(release, unpacked, tmp_path, monkeypatch):
    shutil.copytree(unpacked / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def install(released, monkeypatch):
    """Put a folder on the path, with entry points as an installed package has them."""

    def declare(folder, entry_points):
        record = folder / "stranger-1.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1\n")
        sections = (
            f"[{group}]\n" + "".join(f"{name} = {value}\n" for name, value in points.items())
            for group, points in entry_points.items()
        )
        (record / "entry_points.txt").write_text("".join(sections))
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    yield declare
    for name in [name for name in sys.modules if name.startswith(("their_", "perceptron", "my_"))]:
        del sys.modules[name]
