import doctest
from pathlib import Path

import numpy as np
import pytest

import gpbounds as gb
from scripts import reference


def test_the_page_is_that_of_the_docstrings_and_has_every_export():
    assert sorted(" ".join(reference.SUBJECTS.values()).split()) == sorted(gb.__all__)
    assert reference.page() == (Path(__file__).parents[1] / "docs/reference.md").read_text("utf-8")


@pytest.mark.parametrize("name", gb.__all__)
def test_each_name_has_an_example_that_prints_what_it_shows(name, cli):
    if name == "load":
        assert cli("run model=growth runs=20 out=growth")[0] == 0
    text, report = getattr(gb, name).__doc__, []
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "gb": gb}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False)
    failed, tried = runner.run(example, out=report.append)
    assert tried
    assert not failed, "".join(report)
