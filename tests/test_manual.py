"""The manual names files and functions of the package, which must exist."""

import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["internals", "contributing"])
def test_the_files_and_functions_that_a_page_names_exist(page):
    if not (ROOT / "doc").exists():
        pytest.skip("The tests are outside a checkout.")
    text = (ROOT / "doc" / f"{page}.rst").read_text("utf-8")
    references = re.findall(r"``(_[\w/]+\.py)(?:: ([\w.]+))?``", text)
    assert references
    for file, name in references:
        source = (ROOT / "sklearn_fof" / file).read_text("utf-8")
        for part in filter(None, name.split(".")):
            assert re.search(rf"(def|class) {part}\b", source), f"{file} has no {part}."
