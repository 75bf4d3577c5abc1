"""Every example in the README and the manual runs, and the reference lists every public name."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayes_sslt as sslt
from bayes_sslt.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    """Python blocks share a namespace, a titled block is a file, and bayes-sslt commands must succeed."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for command in re.findall(r"(?:^|/)bayes-sslt (.*)", code.replace("\\\n", ""), re.MULTILINE):
                arguments, _, target = command.partition(" > ")
                capsys.readouterr()
                assert main(shlex.split(arguments, comments=True)) == 0, capsys.readouterr().err
                if target:
                    Path(target).write_text(capsys.readouterr().out, encoding="utf-8")
    plt.close("all")


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: bayes_sslt\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    )
    assert listed == set(sslt.__all__)
