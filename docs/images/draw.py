"""Draw this folder's pictures: ``python docs/images/draw.py [MACHO_FILE]``.

All but macho.png are of simulated curves. That one needs the light curve of MACHO
70.11469.82 (Geha et al. 2003), which is not part of the project.
"""

import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from matplotlib import pyplot as plt
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image

import quasarmix as qm
from quasarmix.cli import main as command
from quasarmix.plots.density import density_axes, draw_density
from quasarmix.plots.style import legend_above, line_style
from quasarmix.plots.subject import parameters

FOLDER = Path(__file__).parent


def save(figure: Figure, name: str, dpi: int) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    picture = Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    picture.save(FOLDER / name, optimize=True)
    print(f"Wrote {FOLDER / name}")


def macho(path: str) -> Figure:
    lc = qm.read_light_curve(path, band="R")
    fits = {
        name: qm.fit_drw(lc, errors=name.lower(), draws=10_000, seed=1)
        for name in ("mixture", "Gaussian")
    }
    places = [["curve", "sigma"], ["curve", "tau"]]
    figure, axes = plt.subplot_mosaic(
        places, figsize=(11, 4.4), width_ratios=(2.6, 1), layout="constrained"
    )
    figure.get_layout_engine().set(wspace=0.04)
    figure.suptitle("The quasar MACHO 70.11469.82, R band (data: Geha et al. 2003)")
    qm.plots.light_curve(fits["mixture"], ax=axes["curve"])
    for name in ("sigma", "tau"):
        lines = [
            draw_density(axes[name], parameters(fit)[name], **line_style(style))
            for style, fit in enumerate(fits.values())
        ]
        density_axes(axes[name], parameters(fits["mixture"])[name])
    legend_above(axes["sigma"], [*zip(lines, (f"{name} errors" for name in fits), strict=True)])
    return figure


def smooth(folder: str) -> Figure:
    """The example of docs/smooth.md."""
    file = f"{folder}/smooth.csv"
    options = "--tau 100 --tau-short 20 --error 0.01 --epochs 400 --outliers 3 --seed 2"
    command(["simulate", *options.split(), "-o", file], standalone_mode=False)
    lc = qm.read_light_curve(file)
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for fitter, ax in zip((qm.fit_drw, qm.fit_carma), axes, strict=True):
        qm.plots.structure_function(fitter(lc, recipe="survey", seed=1), ax=ax)
    return figure


def gallery(run: qm.Archive, folder: str) -> Figure:
    """The page of docs/candidates.md, which is caught on its way into the PDF."""
    with mock.patch.object(
        PdfPages, "savefig", autospec=True, side_effect=PdfPages.savefig
    ) as saved:
        options = {"where": "class == quasar", "by": "p_quasar", "ascending": True, "top": 15}
        qm.save_gallery(run, f"{folder}/gallery.pdf", **options)
    return saved.call_args.args[1]


def main() -> None:
    fit = qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")), seed=1)
    save(fit.plot(), "overview.png", dpi=90)
    save(qm.fit_drw(fit.light_curve, recipe="survey", seed=1).plot(), "readme.png", dpi=90)
    files = [qm.example_path(f"qso1_{name}.csv") for name in ("SDSS", "PS1", "ZTF")]
    save(qm.plots.light_curve(qm.fit_joint(files, seed=1)), "joint.png", dpi=90)
    files = [qm.example_path(f"qso2_{name}.csv") for name in ("cont", "hbeta")]
    save(qm.fit_lags(files, kind="line", flux=True, seed=1).plot(), "lags.png", dpi=90)
    survey = qm.example_path("survey.csv")
    with TemporaryDirectory() as folder, qm.fit_batch(survey, f"{folder}/survey.h5", seed=1) as run:
        save(qm.plots.sigma_tau(run), "sigma_tau.png", dpi=100)
        save(smooth(folder), "smooth.png", dpi=90)
        save(gallery(run, folder), "gallery.png", dpi=90)
        truth = qm.example_path("survey_truth.csv")
        population = qm.fit_population(
            run, "sigma_rest", covariates="log_mass", catalog=truth, seed=1
        )
        save(population.plot(), "population.png", dpi=90)
    if len(sys.argv) > 1:
        save(macho(sys.argv[1]), "macho.png", dpi=140)


if __name__ == "__main__":
    main()
