"""The manual's examples run and print what it shows, and its pages hang together."""

import re
import runpy
import shutil
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar

import manual
import public_surface
import pytest
from hydro_cases import write_whole_deck
from locations import ROOT
from models import build, optimum, values
from programs import output

from optmodel import OptionError, Options, option
from optmodel.plugin import registry
from optmodel.plugin.options import resolve

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LINK = re.compile(r"\]\(([\w./-]*)(?:#([\w-]+))?\)")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each([page for page in PAGES if manual.examples(page)])
def test_the_examples_of_a_page_print_what_is_shown(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a worker takes longer to start than to solve
    if "examples/" in text:
        shutil.copytree(ROOT / "examples", "examples")
    if "deck.zip" in text:
        pytest.importorskip("inewave")  # which Python 3.10 cannot have
        shutil.make_archive("deck", "zip", write_whole_deck(tmp_path / "deck"))
    if "from idaes" in text:  # its import changes Pyomo's settings, so it gets its own process
        output("python", manual.__file__, page, folder=tmp_path)
    else:
        assert not "\n".join(manual.mismatches(page))


def test_the_guide_for_contributors_runs_and_names_files_that_exist():
    page = ROOT / "CONTRIBUTING.md"
    assert not "\n".join(manual.mismatches(page, ["python"]))  # its commands run these tests
    paths = re.findall(r"`((?:optmodel|solvers|tests|docs)/[\w/.]*)`", page.read_text("utf-8"))
    assert paths and not [path for path in paths if not (ROOT / path).exists()]


def test_a_wrong_output_and_a_failing_command_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n")
    assert list(manual.mismatches(page)) == ["print(1 + 1)\n\nprinted\n\n2\n"]
    page.write_text("```sh\noptmodel solvers no_such_solver\n```\n")
    with pytest.raises(AssertionError, match="no_such_solver"):
        list(manual.mismatches(page))


def test_no_example_escapes_by_its_language():
    languages = {example.language for page in PAGES for example in manual.examples(page)}
    assert languages <= {"python", "sh", "text", "toml", "{eval-rst}"}


def test_the_pages_of_options_and_commands_are_current():
    writer = runpy.run_path(str(DOCS / "write_reference.py"))
    for page, text in writer["pages"]().items():
        assert page.read_text("utf-8") == text, "run docs/write_reference.py"
    listed = {name for names in writer["FAMILIES"].values() for name in names}
    assert listed >= set(registry.names())


@pytest.mark.parametrize("module", public_surface.MODULES)
def test_every_public_name_has_a_docstring_for_the_reference(module):
    assert any(f".. automodule:: {module}\n" in page.read_text("utf-8") for page in PAGES)
    module = import_module(module)
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing):  # `make docs` checks the constants
            assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name


def test_links_lead_somewhere():
    for page in *PAGES, ROOT / "CONTRIBUTING.md":
        for path, anchor in LINK.findall(page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert anchor in slugs, (page.name, path, anchor)


def test_the_contents_list_every_page():
    listed = {DOCS / path for path, _ in LINK.findall((DOCS / "index.md").read_text("utf-8"))}
    assert listed | {DOCS / "index.md"} == set(DOCS.rglob("*.md"))


def test_the_files_that_the_code_and_the_manual_name_exist():
    code = [path for top in ("optmodel", "solvers") for path in (ROOT / top).rglob("*.py")]
    named = re.compile(r"\b(?:docs|examples|benchmarks)/[\w/-]+\.(?:md|py)\b")
    for path in *code, *PAGES:
        for name in named.findall(path.read_text("utf-8")):
            assert (ROOT / name).exists(), (path.name, name)


def test_the_example():
    model = runpy.run_path(str(ROOT / "examples" / "reactor.py"))["m"]
    assert model.product() == pytest.approx(0.6108, abs=1e-4)  # a standard test of optimal control


def test_the_solver_of_the_manual_solves(monkeypatch):
    scope = {"__name__": __name__}
    for example in manual.examples(DOCS / "guides" / "extending.md")[:2]:
        exec(example.code, scope)
    monkeypatch.setattr(registry, "load", lambda name: scope["Descent"])
    m = build([0, 0], lambda x, y: (x - 2) ** 2 + (y - 3) ** 2, bounds=[(0, 1)])
    optimum(m, rate=0.3)
    assert values(m) == pytest.approx([1, 3])


def test_a_plugins_presets_and_types_need_no_more_than_the_manual_says():
    @dataclass(frozen=True)
    class Own(Options):
        presets: ClassVar = {"bold": {"rate": 0.9}}
        rate: float = option(0.1, float, "")

    assert resolve(Own, "own", {"preset": "bold"}).rate == 0.9
    with pytest.raises(OptionError, match="one of 'default', 'bold'"):
        resolve(Own, "own", {"preset": "timid"})
    for bad in "fast", [1]:
        with pytest.raises(OptionError, match="'rate' of 'own' takes a value of type float"):
            resolve(Own, "own", {"rate": bad})
