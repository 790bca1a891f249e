"""The manual's links lead somewhere, its commands exist, and it says what its recordings and labels are."""

import pkgutil
import re
import shlex
from pathlib import Path

import pytest

from tests.workflow.recordings import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((name, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []


def test_the_first_page_lists_every_other():
    text = read(ROOT / "docs/index.md")
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in text] == ["index.md"]


@each_page
def test_each_section_that_cites_the_pasted_clip_says_what_it_is(page):
    sections = [" ".join(each.split()) for each in re.split(r"^## ", read(page), flags=re.MULTILINE)]
    assert [each[:40] for each in sections if "crawl_plate" in each and "on a flat background" not in each] == []


@each_page
def test_a_page_that_says_model_labelled_leads_to_its_meaning(page):
    text = read(page)
    assert "model-labelled" not in text or page.name == "accuracy.md" or "#what-model-labelled-means)" in text


@each_page
def test_the_files_and_modules_named_exist(page):
    paths = re.findall(r"(?<![\w/])(?:benchmarks|chunkworm|pipelines|scripts|tests)/[\w/]+\.(?:py|sh)", read(page))
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", read(page))]
    assert [path for path in paths if not (ROOT / path).is_file()] == []
    for name in re.findall(r"`(chunkworm(?:\.\w+)+)`", read(page)):
        assert name == "chunkworm.STEP" or pkgutil.resolve_name(name)


def test_the_commands_shown_have_their_flags():
    text = "\n".join(map(read, PAGES)).replace("\\\n", " ")
    blocks = "\n".join(re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    lines = re.findall(r"^(?:\$ )?chunkworm (.*)", blocks, re.MULTILINE)
    assert lines
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        usage = command(name, "--help")
        assert usage.status == 0, line
        flags = {word.partition("=")[0] for word in words if re.fullmatch(r"--?[a-z][\w-]*(=.*)?", word)}
        assert flags <= set(re.findall(r"--?[a-z][\w-]*", usage.out)), line
