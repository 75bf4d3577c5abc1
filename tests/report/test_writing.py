import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayes_sslt as sslt
from bayes_sslt.report import evidence, findings, sections

EXPONENTIAL = sslt.Model("exponential")


class Page(HTMLParser):
    """A report as a browser reads it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.parts, self.source = set(), [], [], path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(" ".join(self.parts).split())
        pictures = (address.split(",")[1] for address in self.addresses if address.startswith("data:"))
        self.pictures = [ElementTree.fromstring(base64.b64decode(picture)) for picture in pictures]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.parts.append(data)


def answers(*fits):
    """The opening of a report, without the cost of its pictures."""
    found = findings.findings(evidence.Evidence(sslt.Analysis.of(*fits), 1))
    return {finding.topic: finding for finding in found}


@pytest.fixture
def write(tmp_path):
    return lambda *results, **options: Page(sslt.write_report(tmp_path / "report.html", *results, **options))


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr(sections, "picture", lambda title, *_, **__: sections.Block(title))


@pytest.fixture(scope="module")
def full(tmp_path_factory, boot, posterior):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with matplotlib.rc_context({"text.usetex": True}):
        sslt.write_report(path, boot, posterior, level=0.9, seed=7, command="bayes-sslt analyze '<a>.csv'")
        assert matplotlib.rcParams["text.usetex"]
    return Page(path)


def test_the_report_opens_with_life_and_its_one_sided_bound(full, mle, rates):
    life = -np.log(0.9) / rates[0].sum()
    lower = mle.quantile(0.1, level=0.9, side="lower", method="calibrated").lower[0]
    assert "This is the one-sided calibrated likelihood bound" in full.text
    said = re.search(r"of 293 K, the B10 life.*? is (\S+) hours\. With 90% .*? at least (\S+)", full.text)
    assert float(said[1]) == pytest.approx(100 * life, abs=0.05)
    assert 100 * lower - 0.1 < float(said[2]) <= 100 * lower
    assert "there is the controller, with 81% of the failures" in full.text  # 13 of 16
    topics = [
        "the B10 life",
        "Leading cause",
        "Extrapolation",
        "Model fit",
        "Assumptions",
        "Prior",
        "Estimates",
        "Warnings",
    ]
    assert (np.diff([full.text.index(topic) for topic in topics]) > 0).all()


def test_the_report_needs_nothing_else(full):
    assert len(full.pictures) == 14
    assert all(address.startswith(("data:image/svg+xml", "#")) for address in full.addresses)
    assert not full.tags & {"script", "link", "iframe", "object"}
    assert not re.search(r"https?://|url\(|@import", full.source)
    links = [v for picture in full.pictures for node in picture.iter() for k, v in node.items() if k.endswith("href")]
    assert all(link.startswith("#") for link in links)
    assert "Not shown" not in full.text


def test_the_report_says_how_to_make_it_again_and_what_was_doubtful(full):
    for text in (
        "bayes-sslt analyze '<a>.csv'",
        "Seed of the checks 7",
        "400 replicates, seed 1",
        "4 chains of 1000 draws after 400 to tune, seed 1",
        '"family": "exponential"',
        "alpha=2",
        "TypeI(end_time=6.0)",
        f"numpy {np.__version__}",
        "had no estimate and were replaced",
    ):
        assert text in full.text


@pytest.mark.slow
def test_users_text_stays_text_and_one_seed_gives_one_file(write, awkward):
    page = write(awkward, seed=1, command="</code><script>{{ 7 * 7 }}")
    assert not page.tags & {"script", "b"}
    assert "</code><script>{{ 7 * 7 }}" in page.text
    pictured = " ".join(node.text for picture in page.pictures for node in picture.findall(".//{*}text"))
    for cause in awkward.data.causes:
        assert cause in page.text
        assert cause in pictured
    assert write(awkward, seed=1, command="</code><script>{{ 7 * 7 }}").source == page.source


def test_the_reach_of_the_extrapolation_is_stated(solar, rates):
    found = answers(sslt.fit_mle(sslt.Model("exponential", "arrhenius"), solar.with_use_stress(273)))["Extrapolation"]
    at_use = rates[0] * (rates[1] / rates[0]) ** ((1 / 273 - 1 / 293) / (1 / 353 - 1 / 293))
    assert found.answer == "The use stress lies 20 K below where units failed (293 to 353 K)."
    assert f"life there is {rates[0].sum() / at_use.sum():.2f} times" in found.detail
    assert "too few stress levels to check" in found.detail
    assert found.caution


def test_a_tested_stress_at_which_nothing_failed_is_an_extrapolation():
    plan = sslt.Plan([250, 350, 370], [2, 3, 4, 5], "V", 8, use_stress=2)
    data = sslt.read_data(pd.DataFrame({"time": [275, 305, 335, 354, 358, 362, 372, 377]}), plan)
    found = answers(sslt.fit_mle(sslt.Model("weibull", "inverse_power", monotone=True), data))["Extrapolation"]
    assert (found.answer, found.caution) == ("The use stress lies 1 V below where units failed (3 to 5 V).", True)


def test_a_use_stress_that_the_model_cannot_reach_is_said_to_be_so(solar):
    found = answers(sslt.fit_mle(EXPONENTIAL, solar.with_use_stress(273)))
    assert found["Life"].answer.startswith("At the stress of step 1 (293 K),")
    assert "no life at the use stress of 273 K" in found["Extrapolation"].answer


def test_a_model_that_does_not_fit_is_called_out():
    data = sslt.simulate(sslt.Model("weibull"), {"scale": 5, "shape": 4}, sslt.Plan(units=60), seed=1)
    found = answers(sslt.fit_mle(EXPONENTIAL, data))
    assert found["Model fit"].answer == "The model does not fit the data."
    assert found["Extrapolation"].answer.startswith("No use stress was given")
    assert found["Prior"].answer == "No prior enters these results."
    assert "one cause" in found["Leading cause"].answer


@pytest.mark.filterwarnings("ignore:at power .* the prior changes too much")
@pytest.mark.parametrize(("alpha", "beta", "matters"), [(1, 0.01, False), (20, 40, True)])
@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")
def test_a_prior_matters_when_it_outweighs_the_data(solar, alpha, beta, matters):
    # A power p makes these p·(alpha − 1) + 1 and p·beta: next to no change for the first, which is flat.
    priors = {"rate": sslt.Prior("Gamma", alpha=alpha, beta=beta)}
    found = answers(sslt.fit_bayes(EXPONENTIAL, solar, priors=priors, seed=1, progress=False))
    assert ("hardly depends" not in found["Prior"].answer) == found["Prior"].caution == matters
    assert "With 95% probability" in found["Life"].answer
    assert "p = " in found["Model fit"].detail


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.ConvergenceWarning")  # such a posterior has a cliff
@pytest.mark.slow
def test_with_no_failure_there_is_a_reason_for_each_gap(write, solar):
    rows = pd.DataFrame({"time": [6], "cause": ["0"], "count": [35]})
    data = sslt.read_data(rows, solar.plan, causes=["1", "2"])
    with pytest.warns(sslt.SSLTWarning, match="no unit failed|there is no maximum-likelihood fit|no lower bound"):
        analysis = sslt.analyze(sslt.Model("weibull"), data, seed=1, progress=False)
    text = write(analysis).text
    assert "at the use stress of 293 K has no estimate. The data give no 95% lower bound above zero" in text
    assert "One would follow from a known shape" in text
    assert "was not run. The reason: the test needs a maximum-likelihood estimate" in text
    assert "leans on the prior" in text
    assert "Not shown" not in text


@pytest.mark.usefixtures("_no_pictures")
def test_a_test_that_cannot_be_simulated_says_why(write):
    rows = pd.DataFrame({"last_ok": [0, 1, 2], "time": [3, 4, 9]})
    text = write(sslt.fit_mle(EXPONENTIAL, sslt.read_data(rows, sslt.Plan()))).text
    assert "The goodness-of-fit test was not run. The reason: the test cannot be simulated" in text
    assert "Failures seen and expected Not shown: the test cannot be simulated" in text


@pytest.mark.slow
def test_a_test_too_large_to_simulate_gives_a_small_report_that_says_so(write, monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_UNITS", 10_000)
    data = sslt.simulate(EXPONENTIAL, {"scale": [[6, 12], [3, 6]]}, sslt.Plan([3], units=12_000), seed=1)
    page = write(sslt.fit_mle(EXPONENTIAL, data))
    assert len(page.source) < 1_500_000
    assert "at most 10,000 units, and this has 12,000" in page.text


@pytest.mark.usefixtures("_no_pictures")
def test_an_analysis_keeps_its_level_and_intervals(write, solar):
    text = write(sslt.analyze(EXPONENTIAL, solar, method="mle", level=0.8, intervals="exact")).text
    assert "With 80% confidence" in text
    assert "80% exact intervals" in text


@pytest.mark.usefixtures("_no_pictures")
def test_a_failed_run_leaves_an_earlier_report_whole(tmp_path, mle, monkeypatch):
    def half_written(self, text, **_):
        self.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(Path, "write_text", half_written)
    with pytest.raises(sslt.FileError, match="No space left"):
        sslt.write_report(path, mle)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_bad_arguments_are_refused(tmp_path, mle, awkward):
    path = tmp_path / "report.html"
    for arguments, options, message in [
        ((mle,), {}, "path first"),
        ((path,), {}, "one result of analyze"),
        ((path, mle.data), {}, "one result of analyze"),
        ((path, mle, awkward), {}, "one model to the same data"),
        ((path, mle), {"level": 95}, "level must lie between"),
        ((path, mle), {"seed": -1}, "seed must be a whole number"),
        ((tmp_path / "none" / "report.html", mle), {}, "folder does not exist"),
    ]:
        with pytest.raises(sslt.SSLTError, match=message):
            sslt.write_report(*arguments, **options)
    assert not path.exists()


@pytest.mark.parametrize(
    ("value", "nearest", "down"),
    [
        (1.1, "1.10", "1.10"),
        (0.6539, "0.654", "0.653"),
        (129_960, "130,000", "129,000"),
        (2.999e-6, "3.00e-06", "2.99e-06"),
    ],
)
def test_a_lower_bound_is_never_rounded_up(value, nearest, down):
    assert (findings.figure(value), findings.figure(value, down=True)) == (nearest, down)
