"""docs/reference.md has every public name, command and flag, and none that is gone."""

import dataclasses
import inspect
import re

import pytest

import stgl_dist as stgl
from stgl_dist.cli.main import build_parser
from stgl_dist.graph.options import ReadOptions
from stgl_dist.results.contents import Contents
from tests.support import ROOT

TEXT = (ROOT / "docs/reference.md").read_text()
SECTIONS = dict(re.findall(r"^### ([^\n]+)\n(.*?)(?=^##|\Z)", TEXT, re.MULTILINE | re.DOTALL))
COMMANDS = build_parser()._subparsers._group_actions[0].choices
PUBLIC = {f"stgl.{name}": getattr(stgl, name) for name in stgl.__all__} | {
    f"stgl.{module}.{name}": getattr(getattr(stgl, module), name)
    for module in stgl._SUBMODULES
    for name in getattr(stgl, module).__all__
}


def call(function):
    """The parameters as the page spells them: no annotations, and no `self`."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_flags_and_choices_are_those_listed(name):
    own = SECTIONS[f"stgl {name}"]
    prose = " ".join(own.lower().split())
    shared = [title for title in SECTIONS if title.endswith(" flags") and title.lower() in prose]
    text = own + "".join(SECTIONS[title] for title in ("Common flags", *shared))
    items = " ".join(re.findall(r"^- .*", text, re.MULTILINE))
    actions = COMMANDS[name]._actions
    flags = {flag for action in actions for flag in action.option_strings}
    assert set(re.findall(r"`(--?[a-z][a-z-]*)", items)) == flags
    if name == "plot":
        text += (ROOT / "docs/output.md").read_text()  # which lists the figures
    choices = {str(choice) for action in actions for choice in action.choices or ()}
    assert not [choice for choice in choices if f"{choice}`" not in text]


def test_the_commands_and_names_are_those_listed():
    assert {title[5:] for title in SECTIONS if title.startswith("stgl ")} == set(COMMANDS)
    assert set(re.findall(r"\bstgl(?:\.\w+)+", TEXT)) == set(PUBLIC)


def test_signatures_and_members_are_current():
    text, expected = " ".join(TEXT.split()), []
    for name, thing in PUBLIC.items():
        if inspect.isclass(thing) and issubclass(thing, Exception):
            if hasattr(thing, "exit_status"):
                expected.append(f"| {thing.exit_status} | `{name}`")
            continue
        if callable(thing) and not inspect.isabstract(thing):
            expected.append(name.rpartition(".")[2] + call(thing))
        if inspect.isclass(thing):
            inherited = vars(Contents) if thing is stgl.Result else ()
            for member in {*vars(thing), *inherited, *inspect.get_annotations(thing)}:
                value = getattr(thing, member, None)
                if not member.startswith("_"):
                    expected.append(
                        f"`.{member}{call(value) if inspect.isfunction(value) else ''}`"
                    )
    for field in dataclasses.fields(ReadOptions):  # as a keyword, or as the flag of that name
        assert re.search(rf"`({field.name}`|--{field.name.replace('_', '-')}[` ])", text)
    assert not [each for each in expected if each not in text]


def test_the_environment_variables_are_those_listed():
    sources = [*(ROOT / "stgl_dist").rglob("*.py"), *(ROOT / "scripts").glob("*")]
    used = "".join(path.read_text() for path in sources if path.is_file())
    assert set(re.findall(r"STGL_[A-Z_]+", used)) <= set(re.findall(r"STGL_[A-Z_]+", TEXT))
