"""The site as smalldocs renders it, with KaTeX served from npm's package in place of its CDN."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest

INSPECT = """() => {
    const main = document.querySelector("main").cloneNode(true);
    const code = [...main.querySelectorAll("pre")].map(block => block.textContent).join("\\n");
    const errors = main.querySelectorAll(".katex-error, .katex [style*='#cc0000']").length;
    const formulas = main.querySelectorAll(".katex").length;
    main.querySelectorAll("pre, code, .katex, script, style").forEach(part => part.remove());
    return {
        code, errors, formulas, prose: main.textContent,
        links: [...document.links].map(link => link.href),
        anchors: [...document.querySelectorAll("[id]")].map(part => part.id),
        broken: [...document.images].filter(image => !image.naturalWidth).length,
        width: document.documentElement.scrollWidth,
    };
}"""
PHONE = {"width": 390, "height": 800}


@pytest.fixture(scope="module")
def site(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    shutil.copytree(root / "nbs", folder / "nbs")
    for name in ("_quarto.yml", "site.css", "index.html", "CONTRIBUTING.md"):
        shutil.copy(root / name, folder)
    smalldocs = Path(sys.executable).with_name("smalldocs")
    subprocess.run([smalldocs, "render", "--strict", "--quiet", folder], check=True)
    return folder / "_site"


@pytest.fixture
def page(browser, root, require):
    katex = root / "node_modules" / "katex" / "dist"
    require(katex.is_dir(), "KaTeX is absent: npm install --no-save katex@0.16.11")
    page = browser.new_page(viewport=PHONE)
    page.route("https://**", lambda route: route.abort())
    page.route(
        re.compile("/katex@.*/dist/"),
        lambda route: route.fulfill(path=katex / route.request.url.split("/dist/")[1]),
    )
    yield page
    page.close()


def faults_of(found, pages):
    if found["broken"] or found["errors"]:
        yield "a broken image or formula"
    if raw := re.search(r"\$|\\[(\[a-zA-Z]|:::|\*\*|\]\(|\{\.", found["prose"]):
        yield f"raw markup: {found['prose'][max(raw.start() - 30, 0) : raw.end() + 30]!r}"
    if re.search(r"^#\|", found["code"] + found["prose"], re.MULTILINE):
        yield "a raw directive"
    if found["width"] > PHONE["width"]:
        yield "wider than a phone"
    for link in map(urlsplit, set(found["links"])):
        if link.scheme == "file":
            target = pages.get(Path(url2pathname(re.sub("/$", "/index.html", link.path))))
            if not target or (link.fragment and unquote(link.fragment) not in target["anchors"]):
                yield f"a broken link: {link.geturl()}"


def test_every_page_renders_whole(site, page, root):
    pages, script_errors = {}, []
    page.on("pageerror", lambda error: script_errors.append(error.message))
    page.goto((site / "index.html").as_uri())
    page.wait_for_url("**/nbs/index.html")
    pages[site / "index.html"] = page.evaluate(INSPECT)
    for path in [*site.glob("nbs/**/*.html"), site / "CONTRIBUTING.html"]:
        page.goto(path.as_uri())
        pages[path] = page.evaluate(INSPECT)

    faults = [
        f"{p.name}: {fault}" for p, found in pages.items() for fault in faults_of(found, pages)
    ]
    assert not faults + script_errors, "\n".join(faults + script_errors)
    assert pages[site / "nbs/maximin/program.html"]["formulas"] > 10
    in_sidebar = set(pages[site / "index.html"]["links"])
    for notebook in root.glob("nbs/**/*.ipynb"):
        assert (site / notebook.relative_to(root).with_suffix(".html")).as_uri() in in_sidebar
