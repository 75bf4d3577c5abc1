"""Draw the pictures in docs/images again. The one of the report needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import bayes_sslt as sslt

IMAGES = Path(__file__).parent / "images"


def shrink(source: Path, name: str) -> None:
    """Keep a picture with few colours, which makes its file small."""
    picture = Image.open(source).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(IMAGES / name, optimize=True)


def draw_plots(analysis: sslt.Analysis, target: Path) -> None:
    mle, figure = analysis.fits["mle"], Figure(figsize=(14, 7.6), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    sslt.plots.stress_profile(analysis.data, ax=axes[0])
    sslt.plots.incidence(mle, ax=axes[1])
    sslt.plots.life_stress(mle, ax=axes[2])
    sslt.plots.probability(mle, ax=axes[3])
    sslt.plots.reliability(analysis.fits["bayes"], ax=axes[4])
    sslt.plots.profile_contour(mle, "slope", "shape", cause="1", ax=axes[5])
    figure.savefig(target, dpi=90)


def photograph_report(analysis: sslt.Analysis, target: Path) -> None:
    browser = shutil.which("chromium") or shutil.which("google-chrome") or sys.exit("install Chromium first")
    report = sslt.write_report(target.with_suffix(".html"), analysis)
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    options += [f"--user-data-dir={target.parent / 'browser'}", "--window-size=1100,1400", f"--screenshot={target}"]
    subprocess.run([browser, *options, report.as_uri()], check=True, capture_output=True)
    Image.open(target).crop((0, 0, 1100, 860)).save(target)


if __name__ == "__main__":
    data = sslt.datasets.solar_lighting().with_use_stress(283)
    solar = sslt.analyze(sslt.Model("weibull", "arrhenius"), data, requirement="B10 of 4 days, at 90%", seed=1)
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for name, draw in (("plots.png", draw_plots), ("report.png", photograph_report)):
            draw(solar, Path(folder, name))
            shrink(Path(folder, name), name)
