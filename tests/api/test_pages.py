"""The list and a pricing's page, in Chromium."""

import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, figures, submit
from tests.support.service import ENDLESS, PUT_PRICE, QUICK, Api


def test_an_example_leads_to_its_price_and_plots(page):
    page.goto("/")
    page.get_by_role("button", name="Bermudan put").click()
    assert float(page.locator(".price").inner_text()) == pytest.approx(PUT_PRICE, abs=0.01)
    expect(page.get_by_text("95% interval")).to_be_visible()
    page.wait_for_load_state()
    widths = [
        image.evaluate("image => image.naturalWidth") for image in page.locator("main img").all()
    ]
    assert len(widths) == 3
    assert min(widths) > 0


def test_a_running_pricing_can_be_cancelled(page, api):
    id = api.start(ENDLESS)
    page.goto(f"/pricings/{id}")
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator(".status")).to_have_text("cancelled")


def test_a_label_stays_text(page, api):
    label = '</title><img src=x onerror="alert(1)"> {{ 7*7 }} $x^2$'
    id = api.submit(QUICK | {"label": label})
    api.http.delete(f"/v1/policies/{api.result(id)['policy_id']}")
    page.goto("/")
    page.get_by_role("link", name=label).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(label)
    expect(page.get_by_text("The policy has been deleted.")).to_be_visible()
    page.get_by_role("link", name="Pricings").click()
    expect(page.locator("tbody tr").first).to_contain_text("succeeded")


def test_the_list_renews_itself_and_keeps_what_was_typed_and_scrolled_to(page, api):
    id = api.start(ENDLESS)
    page.set_viewport_size(PHONE)
    page.goto("/")
    page.get_by_label("Strike").fill("123")
    page.locator("#pricings .scrolls").evaluate("list => list.scrollLeft = 120")
    api.http.post(f"/pricings/{id}/cancel")
    expect(page.locator("tbody tr").first).to_contain_text("cancelled")
    expect(page.get_by_label("Strike")).to_have_value("123")
    assert page.locator("#pricings .scrolls").evaluate("list => list.scrollLeft") == 120


def test_a_running_page_keeps_what_the_reader_opened_until_its_result_comes(page, api):
    blocker, id = api.start(ENDLESS), api.submit(QUICK)
    page.goto(f"/pricings/{id}")
    page.get_by_text("The request, with its defaults").click()
    page.get_by_role("button", name="Cancel").focus()
    for _ in range(2):  # The first has been applied when the second is sent.
        page.wait_for_event("request")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused(timeout=1000)
    api.http.delete(f"/v1/pricings/{blocker}")
    expect(page.locator(".price")).to_be_visible()
    expect(page.locator("pre")).to_be_visible(timeout=1000)
    expect(page.locator("[data-renew]")).to_have_count(0)
    submit(page, "Decide", when="1", prices="39")
    expect(page.locator(".action")).to_have_text("Stop")


@pytest.mark.parametrize("width", [320, 720, 1130])
def test_the_text_of_pictures_can_be_read_at_any_width(page, api, put, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(f"/pricings/{put['id']}")
    pictures = page.locator("main img").evaluate_all("all => all.map(i => [i.currentSrc, i.width])")
    assert len(pictures) == 3
    for address, pixels in pictures:
        svg = api.http.get(address).text
        points = float(ElementTree.fromstring(svg).attrib["viewBox"].split()[2])
        smallest = min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg)))
        assert smallest * pixels / points >= 9
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_pricing_that_kept_no_policy_has_no_form(page, api):
    id = api.submit(QUICK | {"keep_policy": False})
    api.result(id)
    page.goto(f"/pricings/{id}")
    expect(page.get_by_text("No policy was kept.")).to_be_visible()
    expect(page.locator("#decision")).to_have_count(0)


def test_a_name_has_a_page_that_follows_it(page, api):
    request = QUICK | {"policy_name": "paged"}
    first = api.ended(api.submit(request))["id"]
    page.goto("/")
    page.get_by_role("link", name="paged").click()
    submit(page, "Decide", period="10", prices="31")
    assert float(figures(page.locator("#decision"))["Payoff"]) == 9
    api.price(request | {"option": QUICK["option"] | {"strike": 45}})
    page.reload()
    assert float(figures(page.locator("#decision"))["Payoff"]) == 14
    page.get_by_role("link", name="Its pricing").click()
    page.get_by_text("named paged").wait_for()
    assert "paged does not mean this policy" in api.http.get(f"/pricings/{first}").text


def test_the_forms_work_with_keys(browser, tmp_path):
    key = "a-key-for-the-pages-0123456789"
    with Api(key, data_dir=tmp_path, api_keys=key) as api:
        id = api.submit(QUICK)
        api.result(id)
        page = browser.new_page(
            base_url=api.url, http_credentials={"username": "", "password": key}
        )
        page.set_default_timeout(60_000)
        page.goto("/")
        submit(page, "Calculate")
        assert figures(page.locator("#calculator"))["Price"] == "4.48667"
        page.goto(f"/pricings/{id}")
        submit(page, "Decide", period="50", prices="39")
        expect(page.locator(".action")).to_have_text("Stop")
        page.close()


def test_the_docs_page_runs_its_first_example(page):
    page.goto("/docs")
    page.get_by_text("Create Pricing").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"status": "succeeded"')


def test_a_browser_gets_its_errors_as_pages(api):
    reply = api.http.get("/pricings/<b>", headers={"Accept": "text/html"})
    assert (reply.status_code, reply.headers["content-type"][:9]) == (404, "text/html")
    assert "&lt;b&gt;" in reply.text
