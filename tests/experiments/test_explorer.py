"""The explorer, through a browser that may reach nothing but its own server."""

import json
import os
import re
import shlex
import shutil
import socket
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import hivabm
from experiments.explorer import answers
from experiments.explorer.controls import Controls
from experiments.results.answer import plain
from tests.helpers import ROOT, started, wait_until

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
MINE = 'base = "voulgarelis-constant"\nscale = 0.03\nyears = 10\ntitle = "<b>mine</b>"\n'
expect.set_options(timeout=60_000)


def in_a_browser(test):
    skip = pytest.mark.skipif(not (BROWSER or os.environ.get("CI")), reason="needs Chromium")
    return pytest.mark.slow(pytest.mark.system(skip(test)))


@contextmanager
def explorer(*arguments, width=1280):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "experiments", "explore", *arguments, "--port", port]
    with started(command, quiet=True) as server, sync_playwright() as playwright:

        def listening():
            sockets = psutil.Process(server.pid).net_connections()
            return {tuple(s.laddr) for s in sockets if s.status == psutil.CONN_LISTEN}

        wait_until(listening)
        assert listening() == {("127.0.0.1", port)}
        address, faults = f"http://127.0.0.1:{port}/", []
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": width, "height": 850})
        page.route(
            lambda url: not url.startswith(address), lambda to: (faults.append(to), to.abort())
        )
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        shows(page, "status", r"Run 1, year 0\.0: ")
        yield page, server
        assert faults == []


def shows(page, name, pattern):
    expect(page.locator(f"#{name}")).to_contain_text(re.compile(pattern))


def enter(field, value):
    field.fill(str(value))
    field.press("Enter")


@in_a_browser
@pytest.mark.parametrize("width", [1280, 390])
def test_every_control(width, command):
    with explorer(width=width) as (page, _):
        shows(page, "status", "500 people")
        shows(page, "theory-words", r"With the partnership network, R0 is \d")
        shows(page, "chance", r"\d%")
        page.select_option("#speed", label="slow")
        page.click("#play")
        shows(page, "status", r"year 1\.\d")
        page.get_by_role("button", name="Pause").click()
        paused = page.inner_text("#status")
        page.locator("#stage").click(position={"x": 100, "y": 100})
        shows(page, "life", r"The life of person \d+\s*Year \d")
        assert page.inner_text("#status") == paused
        expect(page.locator("#life")).to_be_in_viewport(ratio=1)
        expect(page.locator("#chart")).to_be_in_viewport(ratio=0.9)
        page.click("#close")
        page.select_option("#speed", label="fast")
        page.click("#play")
        shows(page, "status", r"year 30\.0: ")
        expect(page.locator("#play")).to_have_text("Play")
        page.locator("#time").fill("0.5")
        shows(page, "status", r"year 15\.0: ")
        page.click("#another")
        shows(page, "status", r"Run 2, year 30\.0: ")

        page.select_option("#scenario", "shah")
        shows(page, "status", "Run 1, year 0.0: 23,000 people. 200 infected")
        shows(page, "ode-says", "it rises, and then falls")
        page.locator("#people-slider").fill("6")
        page.locator("#cases-slider").fill("3")
        page.locator("#r0-slider").fill("0.6")
        shows(page, "ode-words", r"R0 is 0\.6\.")
        shows(page, "status", "400 people. 3 infected")
        assert float(page.input_value("#years")) > 50  # so that it is seen to die out
        shows(page, "ode-says", "it does not grow")
        for name, value in (("people", 300), ("cases", 1), ("r0", 1.5)):
            enter(page.locator(f"#{name}"), value)
        shows(page, "ode-words", r"R0 is 1\.5\.")
        for runs in (100, 200):
            page.click("#more")
            shows(page, "tally", rf"\d+ of {runs}")
        repeated = json.loads(command(*shlex.split(page.inner_text("#command"))[1:], "--json")[1])
        assert page.inner_text("#tally") == f"{200 * repeated['probability']:.0f} of 200"

        page.click("summary")
        enter(page.get_by_label("c1: contacts"), 6)
        shows(page, "notes", r"R0 is held at 1\.5")
        enter(page.locator("#r0"), "")
        shows(page, "ode-words", rf"R0 is {hivabm.r0(hivabm.scenario('shah', set={'c1': 6})):.3g}")
        shows(page, "tally", "0 of 0")
        enter(page.locator("#years"), 12)
        enter(page.get_by_label("all: partners each"), 1)
        enter(page.get_by_label("all: years together"), 3)
        shows(page, "command", r"--years 12.*all.partners=1.*all.duration=3")
        enter(page.get_by_label("mu: natural"), -1)
        shows(page, "error", "That was not applied: .*mu")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.click("#play")
        page.click("#reset")
        expect(page.locator("#play")).to_have_text("Play")
        shows(page, "command", "^hivabm extinction shah --runs 100")
        enter(page.locator("#people"), 2300)
        shows(page, "status", "2,300 people. 20 infected")
        page.evaluate("document.querySelector('main').style.display = 'none'; onresize()")
        expect(page.locator("#error")).to_be_hidden()


@in_a_browser
def test_a_bad_file_and_a_stopped_server_leave_the_page_whole(tmp_path):
    (file := tmp_path / "mine.toml").write_text(MINE)
    with explorer(file) as (page, server):
        file.write_text(MINE + "[parameters]\nmu = -3\n")
        page.click("#reset")
        shows(page, "error", "mine.toml: .*mu")
        file.write_text(MINE.replace("years = 10", "years = 7"))
        page.click("#reset")
        shows(page, "horizon", "^7$")
        page.click("#more")
        shows(page, "tally", "of 100$")
        file.write_text(MINE.replace("years = 10", "years = 7\nr0 = 0.5"))
        page.click("#more")
        shows(page, "ode-words", r"R0 is 0\.5")
        shows(page, "tally", "of 100$")
        page.select_option("#scenario", "shah")
        shows(page, "status", "23,000 people")
        file.write_text("nonsense")
        page.select_option("#scenario", str(file))
        shows(page, "error", "mine.toml")
        enter(page.locator("#r0"), 2)
        expect(page.locator("#ode-says")).to_be_hidden()
        file.write_text(MINE.replace("years = 10", "years = 7"))
        page.click("#reset")
        shows(page, "horizon", "^7$")
        with urllib.request.urlopen(page.url) as reply:
            assert "frame-ancestors 'none'" in reply.headers["Content-Security-Policy"]
        as_json = {"Content-Type": "application/json"}
        for headers in ({"Host": "other.test"} | as_json, {"Origin": "null"} | as_json, {}):
            with pytest.raises(urllib.error.HTTPError, match="404") as refused:
                urllib.request.urlopen(urllib.request.Request(page.url + "choices", b"{}", headers))
            refused.value.close()
        server.kill()
        page.click("#more")
        shows(page, "error", "the server has stopped")
        page.select_option("#speed", label="fast")
        page.click("#play")
        shows(page, "status", r"year 7\.0: ")


@in_a_browser
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_command_that_is_shown_gives_the_tally_of_every_scenario(command):
    with explorer() as (page, _):
        for name in reversed(Controls(None).choices):  # so that each is a change to wait for
            page.select_option("#scenario", name)
            shows(page, "command", f"extinction {name if ' ' not in name else 'bridge'} ")
            enter(page.locator("#cases"), 2)
            shows(page, "status", " 2 infected")
            page.click("#more")
            shows(page, "tally", "of 100$")
            words = shlex.split(page.inner_text("#command"))
            repeated = json.loads(command(*words[1:], "--json")[1])
            assert page.inner_text("#tally") == f"{100 * repeated['probability']:.0f} of 100", words


@in_a_browser
def test_a_report_can_be_read_on_a_phone(tmp_path):
    options = {"scale": 0.2, "runs": 4, "engine": "counts", "seed": 1, "out": tmp_path}
    hivabm.impact(ROOT / "experiments/scripts/programmes.toml", **options)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": 390, "height": 850})
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        shrunk = page.locator("figure img").evaluate_all(
            "all => all.map(i => i.width / i.naturalWidth)"
        )
        assert min(shrunk) * 150 / 72 * 8.5 > 7.5  # a tick's label, in pixels
        links = page.locator("a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
        places = [link for link in links if link[0] == "#"]
        assert places and all(page.locator(f'[id="{link[1:]}"]').count() == 1 for link in places)
        assert all((tmp_path / link).is_file() for link in set(links) - set(places))
        assert "`" not in page.inner_text("body")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", Controls(None).choices)
def test_each_scenario_starts_as_it_is_defined(name):
    controls = Controls(None)
    first = controls.first_values(name)
    asked = {"scenario": name} | {key: first[key] for key in ("people", "cases", "years")}
    chosen = controls.chosen(asked)
    defined, case = hivabm.scenario(chosen.source), chosen.scenario
    assert case.people == first["people"] and case.transmission == 1
    if chosen.source == name:
        ours, theirs = ({n: v.settings() for n, v in s.network.items()} for s in (case, defined))
        assert ours == theirs and case.parameters == defined.parameters
        assert (case.equations.members @ case.start).min() >= 15


def test_the_python_that_is_shown_repeats_the_run():
    asked = {"scenario": "shah", "people": 200, "cases": 5, "years": 10, "r0": 2, "run": 3}
    shown = answers.one_run(
        Controls(None), asked | {"network": {"all": {"partners": 1, "duration": 2}}}
    )
    first, _, second = shown["python"].removesuffix(".plot()").rpartition("\n")
    exec(first, names := {})
    assert (
        eval(second, names).history.events().person.tolist() == shown["events"]["person"].tolist()
    )


def test_the_words_fit_the_curve():
    first = Controls(None).first_values("rahman-disease-free")
    asked = {"scenario": "rahman-disease-free", "people": first["people"], "run": 0}
    shown = answers.one_run(Controls(None), asked)
    assert shown["r0"] < 1 and shown["story"]["headline"] == "it rises, and then falls"


def test_a_large_run_sends_only_those_whom_the_outbreak_touches():
    asked = {"scenario": "bridge-network", "people": 20_000, "run": 0}
    shown = answers.one_run(Controls(None), asked)
    history = hivabm.simulate("bridge-network", engine="arrays", seed=1).history
    assert len(json.dumps(plain(shown))) < 2e6
    assert set(history.infections().infectee.head(100)) < set(shown["numbers"])


def test_the_tally_says_where_theory_fails():
    asked = {"scenario": "bridge-network", "people": 600, "cases": 12, "first": [0, 0]}
    assert "The theory fails here: the " in answers.more_runs(Controls(None), asked)["words"]


def test_the_page_cannot_name_a_file():
    with pytest.raises(hivabm.InputError, match="unknown scenario"):
        Controls(None).first_values("experiments/scripts/prep_model.py")
