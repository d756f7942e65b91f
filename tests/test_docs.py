"""The examples in the README and in docs/ run as they are written.

Each page gets an empty folder. Its ```sh and ```python blocks run there in order, and the Python
blocks share their names. Blocks fenced in any other way are not run.
"""

import re
import shlex
import textwrap

import pytest

from stgl_dist.cli.main import main
from tests.support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def examples(page):
    """Language, first line and code of each block that should run."""
    text = page.read_text()
    return [
        (block[2], text.count("\n", 0, block.start(3)), textwrap.dedent(block[3]))
        for block in FENCE.finditer(text)
        if block[2] in ("sh", "python")
    ]


def plain_commands(script):
    """The arguments of each line, if the script is only `stgl` commands that need no shell."""
    lines = script.replace("\\\n", " ").replace("&&", "\n").splitlines()
    if re.search(r"[|<>$*?~;`(&]|--help|--version|--workers|slepc|doctor", "\n".join(lines)):
        return None
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    return [words[1:] for words in commands] if all(w[0] == "stgl" for w in commands) else None


def with_marks(page):
    code = "".join(code for _, _, code in examples(page))
    needs = {"mpi": "mpiexec|slepc", "dask": "--workers|distributed"}
    marks = [getattr(pytest.mark, name) for name, sign in needs.items() if re.search(sign, code)]
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, line, code in examples(page):
        if language == "python":
            exec(compile("\n" * line + code, str(page), "exec"), names)
        elif commands := plain_commands(code):  # in this process, which saves the imports
            for arguments in commands:
                assert main(arguments) == 0, f"{page.name}:{line}: stgl {shlex.join(arguments)}"
        else:
            run("bash", "-euo", "pipefail", "-c", code, cwd=tmp_path)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCE.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text()), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, target
