import re
import shutil

import pytest

from subband.corpus import evaluate

playwright = pytest.importorskip("playwright.sync_api")

AWKWARD_NAME = '<b id=planted>"{{ 7 * 7 }}" & $x^$ 猫' + "w" * 90 + ".png"
PHONE = {"width": 360, "height": 740}
# Chromium calls home by itself, whatever the page does. With these it can reach nothing.
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]


@pytest.fixture(scope="module")
def report(make_photos, recording, tmp_path_factory):
    """The page's path, and the results that it shows."""
    folder = make_photos(tmp_path_factory.mktemp("report") / "data")
    (folder / "coffee.png").rename(folder / AWKWARD_NAME)
    (folder / "<i id=planted>.png").touch()
    shutil.copy(recording, folder)
    path = folder.parent / "report.html"
    wishes = {"bank": "lp-8x16", "against": "jpeg2000,webp,opus", "bpp": "0.5,1,2", "kbps": "32,64"}
    return path, evaluate(folder, **wishes, report=path, cache=False, threads=1)


@pytest.fixture(scope="module")
def page(report):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport=PHONE, offline=True)
        page.requested, page.complaints = [], []
        page.on("request", lambda request: page.requested.append(request.url))
        page.on("console", lambda message: page.complaints.append(message.text))
        page.goto(report[0].as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        yield page
        browser.close()


def test_the_page_asks_for_nothing_but_itself(page, report):
    assert [url for url in page.requested if not url.startswith("data:")] == [report[0].as_uri()]
    assert page.complaints == []


def test_the_verdict_is_on_the_first_screen_of_a_phone(page, report):
    lead = page.locator(".verdict .lead").first
    assert lead.inner_text() == report[1]["verdict"][0]
    assert lead.bounding_box()["y"] + lead.bounding_box()["height"] < PHONE["height"]


def test_nothing_sticks_out_of_a_phone(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_file_names_stay_text(page):
    assert page.locator("#planted").count() == 0
    assert page.get_by_role("rowheader", name=AWKWARD_NAME).inner_text() == AWKWARD_NAME
    assert "<i id=planted>.png" in page.locator("header").inner_text()


def test_the_page_does_not_tell_where_the_files_lie(report):
    assert str(report[0].parent) not in report[0].read_text("utf-8")


def test_every_kind_of_picture_is_there_and_draws(page):
    images = page.evaluate("[...document.images].map(image => [image.alt, image.naturalWidth])")
    assert all(width > 0 for _, width in images)
    assert {alt for alt, _ in images} >= {
        "PSNR over rate",
        "SNR over rate",
        "Frequency responses",
        "Subband mosaic",
        "Variances and bit allocation",
        "A crop: Original",
        "A crop: WebP",
    }


def test_the_crops_differ_and_are_of_equal_size(page):
    crops = page.locator(".image img").evaluate_all("images => images.map(image => image.src)")
    rates = re.findall(r"([\d.]+) bpp", page.locator(".image").inner_text())
    assert len(set(crops)) == 4
    assert [float(rate) for rate in rates] == pytest.approx([float(rates[0])] * 3, rel=0.06)


def test_every_player_plays_the_whole_excerpt(page):
    page.locator("h1").click()  # A browser plays sound only after a gesture.
    durations = page.locator("audio").evaluate_all(
        "players => Promise.all(players.map(each => each.play().then(() => each.duration)))"
    )
    assert durations == pytest.approx([1, 1, 1], abs=0.01)
