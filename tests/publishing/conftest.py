import shutil

import pytest
from sample_project import make_project, write_walk

from har_core.publishing.book import build_book


@pytest.fixture(scope="session")
def frozen_project(tmp_path_factory):
    root = make_project(tmp_path_factory.mktemp("project"))
    build_book(data="public", freeze=True, html=False, root=root, out=root / "out")
    return root


@pytest.fixture
def project(frozen_project, tmp_path):
    """A copy of the frozen project to change. Its data files stay with the original."""
    yield shutil.copytree(frozen_project, tmp_path / "project")
    write_walk(frozen_project)
