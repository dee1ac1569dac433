import threading

import pytest
from playwright.sync_api import expect

import labctl
from labctl.service.auth import Access
from tests.support.live import ON_REQUEST_ONLY, QUICK, Wiretap, served


def test_an_operator_at_the_dashboard(page, tmp_path):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with served(tmp_path, *QUICK, "service.watch=0.1s", "tuner.name='<i>atu</i>'") as live:
        page.goto(live.url)
        expect(page.locator("#name")).to_have_text("<i>atu</i>")
        page.get_by_role("button", name="40m").click()
        expect(page.locator("#vswr-note")).to_have_text("Matched at 7.100 MHz")
        expect(page.locator("#relays .on")).to_have_count(live.world.code.bit_count())
        expect(page.locator("#curve .trace")).to_have_count(2)
        expect(page.locator("#history tr").first).to_contain_text("7.100")
        point, antenna = page.locator("#smith .point.antenna"), live.world.antenna.reflection([7.1e6])[0]
        x, y = (float(point.get_attribute(name)) / 200 for name in ("cx", "cy"))
        assert complex(x, -y) == pytest.approx(antenna, abs=0.03)

        page.locator("#sim-antenna").select_option("loaded vertical")
        expect(page.locator("#history tr").first).to_contain_text("drift")
        page.locator("#sim-drift").click()
        expect(page.locator("#sim-drift")).to_be_checked()

        page.locator("#frequency").fill("99")
        page.locator("#tune").click()
        expect(page.locator("#error")).to_contain_text("99 MHz is outside the model")
        page.locator("#bypass").click()
        expect(page.locator("#activity")).to_have_text("Held until Tune")
        assert live.world.code == 0

        live.radio.transmitting = True
        expect(page.locator("#activity")).to_have_text("Transmitting")
        expect(page.locator("#tune")).to_be_disabled()
        live.radio.transmitting = False
    expect(page.locator("#state")).to_have_text("Disconnected")
    assert all(url.startswith(live.url) for url in requests)


def test_a_phone_with_a_token(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 740})
    with served(tmp_path, *QUICK, access=Access(token="a-token-for-this-test")) as live:
        page.goto(live.url)
        page.locator("#token").fill("a-token-for-this-test")
        page.get_by_role("button", name="Connect").click()
        page.locator("#frequency").fill("21,2")
        page.locator("#tune").click()
        expect(page.locator("#vswr-note")).to_contain_text("21.200 MHz")
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


def test_a_slow_measurement_is_shown(page, tmp_path, monkeypatch):
    with served(tmp_path, *ON_REQUEST_ONLY, *QUICK) as live:
        live.service.tune()
        page.goto(live.url)
        expect(page.locator("#curve .trace")).to_have_count(2)
        release, measure = threading.Event(), live.bench.vna.driver.measure
        monkeypatch.setattr(live.bench.vna.driver, "measure", lambda: release.wait(30) and measure())
        page.locator("#sweep").click()
        expect(page.locator("#state")).to_have_text("Do not transmit")
        release.set()
        expect(page.locator("#state")).to_have_text("Safe to transmit")


def test_the_badge_follows_the_verdict_and_tune_follows_the_radio(page, tmp_path):
    with served(tmp_path, *QUICK, "service.watch=0") as live:
        page.goto(live.url)
        badge = page.locator("#state")
        expect(badge).to_have_text("Safe to transmit")
        page.locator("#bypass").click()
        expect(page.locator("#activity")).to_have_text("Held until Tune")
        live.radio.frequency = 3.6e6
        expect(page.locator("#reasons")).to_contain_text("The VSWR at 3.6 MHz is")
        expect(badge).to_have_text("Do not transmit")
        page.locator("#tune").click()
        expect(page.locator("#vswr-note")).to_have_text("Matched at 3.600 MHz")
        expect(badge).to_have_text("Safe to transmit")

        page.locator("#hold").click()
        expect(page.locator("#hold")).to_have_attribute("aria-pressed", "true")
        page.locator("#hold").click()
        expect(page.locator("#hold")).to_have_attribute("aria-pressed", "false")
        live.world.antenna, live.radio.frequency = 0.001, 28.5e6
        expect(page.locator("#reasons")).to_contain_text("open or shorted")
        expect(page.locator("#verdict")).to_have_class("bad")


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_the_operator_releases_the_antenna(page, tmp_path):
    with served(tmp_path, *ON_REQUEST_ONLY, *QUICK) as live:
        page.goto(live.url)
        expect(page.locator("#curve .trace")).to_have_count(2)
        expect(page.locator("#release")).to_be_hidden()
        tap = live.service._worker.run(lambda: Wiretap(live))
        live.world.on_sweep = lambda: setattr(tap, "radio_fails", True)
        page.locator("#tune").click()
        expect(page.locator("#reasons")).to_contain_text("on the line")
        page.on("dialog", lambda dialog: dialog.accept())
        page.locator("#release").click()
        expect(page.locator("#release")).to_be_hidden()
        assert live.world.path == "transmit"
        tap.radio_fails = False


def test_without_a_radio_the_badge_names_the_frequency(page, tmp_path):
    with served(tmp_path, "bench.rig=null", "service.watch=0") as live:
        page.goto(live.url)
        expect(page.locator("#state")).to_have_text("Do not transmit")
        page.get_by_role("button", name="40m").click()
        expect(page.locator("#state")).to_have_text("Only for 7.100 MHz")


def test_the_ratings_decide_the_verdict_and_show_on_the_relays(page, tmp_path):
    with served(tmp_path, *QUICK, "service.watch=0", "tuner.relay.max_volts=250V", "tuning.power=100W") as live:
        live.world.antenna = 150
        assert live.service.tune().matched
        page.goto(live.url)
        expect(page.locator("#state")).to_have_text("Safe to transmit")
        expect(page.locator("#safe-power")).to_contain_text("limited by the voltage across the relay")
        expect(page.locator("#relays li").first).to_contain_text(" V")
        live.world.antenna = 450
        live.service.watch()
        assert not live.service.tune().matched
        assert not live.service.status()["safe_to_transmit"]
        expect(page.locator("#state")).to_have_text("Do not transmit")


def test_a_station_with_a_meter_and_a_selector(page, tmp_path):
    antennas = "bench.antennas={<b>wire: {select: [r31]}, beam: {select: [r32], bands: 20m}}"
    meter = (
        "steps=[{tune: {frequencies: [7.1MHz]}}]",
        "bench.vna=null",
        "bench.paths={}",
        "bench.meter={source: rig, settle: 0}",
    )
    with served(tmp_path, *QUICK, *meter, antennas) as live:
        live.service.simulate(frequency=7.1e6)
        page.goto(live.url)
        expect(page.locator("#state")).to_have_text("Low power only")
        live.radio.transmitting = True
        expect(page.locator("#instruction")).to_contain_text("Unkey")
        expect(page.locator("#smith .possible")).to_have_count(1)
        live.radio.transmitting = False
        page.locator("#tune").click()
        expect(page.locator("#state")).to_have_text("Safe to transmit", timeout=20_000)
        expect(page.locator("#memory td").first).to_have_text("<b>wire")
        with page.expect_download() as download:
            page.locator("#export").click()
        download.value.save_as(tmp_path / "saved.s1p")
        saved = labctl.read_load(tmp_path / "saved.s1p")
        assert saved.reflection(7.1e6) == pytest.approx(live.world.antenna.reflection([7.1e6])[0], abs=0.1)
        page.get_by_role("button", name="beam").click()
        expect(page.get_by_role("button", name="By band")).to_have_attribute("aria-pressed", "false")
        assert live.world.selected == "beam"
