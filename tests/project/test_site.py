"""The site as `make site` builds it, read in a browser that can reach nothing else."""

import json
import re
import shutil
import subprocess
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import unquote, urldefrag

import pytest

CONTENT = """() => {
    document.querySelectorAll("details").forEach(fold => fold.open = true);
    document.querySelectorAll("main .collapse").forEach(fold => fold.classList.add("show"));
    const main = document.querySelector("main").cloneNode(true);
    const texts = selector => [...main.querySelectorAll(selector)].map(part => part.textContent);
    const found = {
        code: texts("pre").join("\\n"),
        library: texts(".library pre").join("\\n"),
        checks: texts(".check pre").join("\\n"),
        formulas: texts(".katex").length,
        links: [...document.links].map(link => link.href),
        anchors: [...document.querySelectorAll("[id]")].map(part => part.id),
        faults: {
            "a broken formula": texts(".katex-error, .katex [style*='#cc0000']"),
            "an invisible root or brace": [...document.querySelectorAll("main .katex svg")]
                .filter(sign => sign.getBoundingClientRect().height < 2).map(sign => sign.tagName),
            "a broken reference": texts(".quarto-unresolved-ref, .citation strong"),
            "a broken or undescribed image": [...document.querySelectorAll("main img")]
                .filter(image => !image.naturalWidth || !image.alt).map(image => image.src),
        },
    };
    main.querySelectorAll("pre, code, .katex, script, style").forEach(part => part.remove());
    return {...found, prose: main.textContent};
}"""
# On a phone a wide table or formula may scroll on its own. On a desktop nothing may.
CLIPPED = """async mayScroll => {
    await document.fonts.ready;
    const cut = mayScroll ? ["hidden", "clip"] : ["hidden", "clip", "auto", "scroll"];
    const parts = [...document.querySelectorAll("main *:not(.katex *, .screen-reader-only)")]
        .filter(part => part.scrollWidth > part.clientWidth + 2)
        .filter(part => cut.includes(getComputedStyle(part).overflowX));
    if (document.documentElement.scrollWidth > innerWidth) parts.push(document.querySelector("h1"));
    return parts.map(part => `${part.tagName} ${part.textContent.trim().slice(0, 60)}`);
}"""
DESKTOP, PHONE = 1300, 390
RAW_MARKUP = re.compile(r"\$|\\[(\[a-zA-Z]|:::|\*\*|\]\(|\{[.#]|^#\||@(eq|fig)-", re.MULTILINE)


@pytest.fixture
def site(root, require, tmp_path):
    require(shutil.which("quarto"), "Quarto is not on PATH: run `make site`")
    require((root / "site/katex").is_dir(), "KaTeX is absent: install npm and run `make site`")
    for name in ("nbs", "site"):
        shutil.copytree(root / name, tmp_path / name)
    for name in ("Makefile", "_quarto.yml", "index.html", "CONTRIBUTING.md"):
        shutil.copy(root / name, tmp_path)
    build = subprocess.run(["make", "site"], cwd=tmp_path, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    warnings = re.findall(r".*WARN.*", build.stderr)
    assert not warnings, "\n".join(warnings)
    return tmp_path / "_site"


@pytest.fixture
def address(site):
    handler = partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def read(page, url):
    page.goto(url)
    found = page.evaluate(CONTENT)
    for width in (PHONE, DESKTOP):
        page.set_viewport_size({"width": width, "height": 800})
        found["faults"][f"clipped at {width} pixels"] = page.evaluate(CLIPPED, width == PHONE)
    return found


def faults_of(found, pages, address):
    yield from (f"{kind}: {parts}" for kind, parts in found["faults"].items() if parts)
    if raw := RAW_MARKUP.search(found["prose"]):
        yield f"raw markup: {found['prose'][max(raw.start() - 30, 0) : raw.end() + 30]!r}"
    if re.search(r"^#\|", found["code"], re.MULTILINE):
        yield "a raw directive"
    for link in set(found["links"]):
        url, anchor = urldefrag(link)
        if url.startswith(address):
            target = pages.get(re.sub("/$", "/index.html", url).removeprefix(address))
            if not target or (anchor and unquote(anchor) not in target["anchors"]):
                yield f"a broken link: {link}"


# One test, because each worker of a parallel run would build the site again.
def test_the_site_reads_as_a_book(browser, site, address):
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(f"{page.url}: {error.message}"))
    elsewhere = re.compile(rf"^(?!{re.escape(address)})http")
    page.route(elsewhere, lambda route: (faults.append(route.request.url), route.abort()))
    paths = [*site.glob("nbs/**/*.html"), site / "CONTRIBUTING.html"]
    names = [path.relative_to(site).as_posix() for path in paths]
    pages = {name: read(page, address + name) for name in names}
    pages["index.html"] = pages["nbs/index.html"]
    faults += [f"{n}: {fault}" for n in names for fault in faults_of(pages[n], pages, address)]
    assert not faults, "\n".join(faults)

    chapter = pages["nbs/maximin/program.html"]
    assert chapter["formulas"] > 50
    assert "Chapter 5" in chapter["prose"]
    assert "def solve" in chapter["library"]
    assert "assert_allclose" in chapter["checks"]
    assert chapter["code"].index("import numpy") > chapter["code"].rindex("assert ")

    searched = {
        urldefrag(hit["href"]).url for hit in json.loads((site / "search.json").read_bytes())
    }
    assert "nbs/maximin/program.html" in searched
    assert "nbs/data/formats/files.html" not in searched

    page.goto((site / "index.html").as_uri())
    page.wait_for_url("**/nbs/index.html")
    assert read(page, (site / "nbs/maximin/program.html").as_uri())["formulas"] > 50
