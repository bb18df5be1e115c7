"""The gallery, and the other figures of several objects."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt
from matplotlib.backends.backend_pdf import PdfPages

import quasarmix as qm
from quasarmix.archive import ArchiveFile
from quasarmix.cli import main
from quasarmix.core import progress
from .conftest import source

FILES = Path(__file__).parents[1] / "archive/files"


@pytest.fixture
def pages(monkeypatch):
    """For each page that is saved, each cell's text and the names of what it shows."""
    seen = []
    save = PdfPages.savefig

    def recorded(self, figure):
        cells = []
        for ax in figure.axes:
            if ax.get_visible():
                artists = [*ax.patches, *(line for line in ax.lines if len(line.get_xdata()))]
                text = "\n".join(each.get_text() for each in ax.texts) or ax.get_xlabel()
                cells.append((text, {artist.get_gid() for artist in artists}))
        seen.append(cells)
        save(self, figure)

    monkeypatch.setattr(PdfPages, "savefig", recorded)
    return seen


def page_count(path):
    return len(re.findall(rb"/Type /Page\b", Path(path).read_bytes()))


def test_each_cell_names_its_object_and_marks_what_was_found(run, pages, tmp_path):
    assert qm.save_gallery(run, tmp_path / "all.pdf") == 8
    (cells,) = pages
    first, _, _, fader, pulse, spoilt, nova, short, folded = cells
    assert re.fullmatch(
        r"1\. 007 g: quasar \(p_quasar .*\)\nσ = 0\.0\d+, τ > \d+ d\ntau_unconstrained", first[0]
    )
    assert {"epochs", "mean", "change_start", "change_end"} <= fader[1]
    assert "periodic" in pulse[0] and folded[0].startswith("folded at 50.2")
    assert "a $b$" in spoilt[0] and "outliers" in spoilt[1] and "outliers" not in pulse[1]
    assert "flare" in nova[1] and "flare" not in first[1]
    assert "Not fitted (too_few_points)" in short[0] and not short[1]
    assert not plt.get_fignums()


def test_pages_follow_the_ranking_and_keep_nothing_of_the_last(pages, tmp_path, monkeypatch):
    curves = [source(f"o{number}", sigma=0.002 * 1.3**number) for number in range(17)]
    with qm.fit_batch(
        curves, tmp_path / "run.h5", method="map", workers=1, progress=False
    ) as archive:
        classes = {"object_id": ["o16"], "label": ["blazar"]}
        qm.save_gallery(archive, tmp_path / "two.pdf", by="sf_inf", classes=classes)
    assert [len(cells) for cells in pages] == [15, 2] and page_count(tmp_path / "two.pdf") == 2
    assert pages[0][0][0].startswith("1. o16 g: blazar\n") and "sf_inf " in pages[0][0][0]
    assert pages[1][1][0].startswith("17. o0 g\n") and pages[1][1][0].count("\n") == 2


def test_only_the_chosen_curves_are_read(run, tmp_path, monkeypatch):
    spans = []
    block = ArchiveFile.block
    monkeypatch.setattr(
        ArchiveFile, "block", lambda self, *span: spans.append(span) or block(self, *span)
    )
    qm.save_gallery(run, tmp_path / "one.pdf", ids="fader")
    assert set(spans) == {(3, 4)}


@pytest.mark.parametrize(
    ("archive", "name", "options", "message"),
    [
        (None, "pages.png", {}, "must end in .pdf"),
        (None, "pages.pdf", {"where": "tau < 0"}, "nothing to draw"),
        (FILES / "format_2_no_epochs.h5", "pages.pdf", {}, "no light curves to draw"),
        (FILES / "format_2_lags.h5", "pages.pdf", {}, "a gallery"),
    ],
)
def test_what_cannot_be_drawn_is_named_and_leaves_no_file(
    run, archive, name, options, message, tmp_path
):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.save_gallery(archive or run, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["format_1.h5", "format_1_joint.h5", "format_1_recipe.h5"])
def test_older_archives_can_be_drawn(name, tmp_path):
    assert qm.save_gallery(FILES / name, tmp_path / "old.pdf", by="largest_change")


@pytest.fixture
def plot(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda words: CliRunner().invoke(main, ["plot", str(run), *words.split()])


def test_the_command_draws_a_selection_as_a_gallery_with_progress(plot, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    for words in ("--by tau --top 2", "--kind gallery 7 fader"):  # the second replaces the first
        result = plot(words)
        assert "gallery: 2 of 2" in result.stderr and page_count("run-gallery.pdf") == 1
    assert "gallery:" not in plot("--flag periodic -q").stderr


@pytest.mark.parametrize(
    ("words", "files"),
    [
        ("7 fader --kind residuals", ["run-7-residuals.png", "run-fader-residuals.png"]),
        ("007 7 --kind folded -o f.svg", ["f-007-g.svg", "f-007-r.svg", "f-7-g.svg"]),
        ("7 short --kind folded -o f.svg", ["f.svg"]),
        ("--flag periodic --kind periodogram", ["run-pulse-periodogram.png"]),
        ("--where tau>1 --kind sigma-tau", ["run-sigma-tau.png"]),
    ],
)
def test_several_objects_get_a_figure_each(plot, words, files):
    result = plot(words)
    assert result.exit_code == 0, result.output
    assert sorted(path.name for path in Path().iterdir()) == files
    assert ("Not fitted (short g)" in result.stderr) == ("short" in words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("7 07", "has no object '07'"),
        ("7 --id fader", "not both"),
        ("7 fader --kind lags", "plot is of a"),
    ],
)
def test_slips_are_named(plot, words, message):
    assert message in plot(words).stderr and not list(Path().iterdir())
