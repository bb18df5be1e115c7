"""QDP files, in the forms that Swift's XRT products and people give them."""

import gzip

import numpy as np
import pytest

import quasarmix as qm

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")

TIME = 56000.5 + 9 * np.arange(12)
RATE = np.array([1.2, 1.25, 1.22, 1.3, 1.27, 1.21, 1.18, 1.23, 1.29, 1.31, 1.26, 1.24])
READ = "READ TERR 1 2\n"
NAMES = "!MJD\tT_+ve\tT_-ve\tRate\tRatepos\tRateneg\n"
NO = "NO\tNO\tNO\tNO\tNO\tNO\n"


def rows(part=slice(None), time=TIME, rate=RATE):
    pairs = zip(time[part], rate[part], strict=True)
    return "".join(f"{day}\t0.01\t-0.01\t{value}\t0.05\t-0.03\n" for day, value in pairs)


WT = "! WT data\n" + NAMES + rows(slice(0, None, 2))
PC = "! PC data\n" + NAMES + rows(slice(1, None, 2))
XRT = READ + WT + NO + PC
LIMIT = "56200.5\t0.01\t-0.01\t0.4\t0\t0\n"


@pytest.fixture
def read(tmp_path):
    def read_curves(content, **options):
        path = tmp_path / "curve.qdp"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return qm.read_light_curves(path, **{"flux": True, **options})

    return read_curves


def assert_is_sample(curves, error=0.04):
    (lc,) = curves
    np.testing.assert_allclose([lc.time, lc.value], [TIME, RATE], rtol=1e-12)
    np.testing.assert_allclose(lc.error, error)


FORMS = {
    "two modes": XRT,
    "one mode": READ + NAMES + rows(),
    "no names": XRT.replace(NAMES, ""),
    "no titles": READ + rows(slice(6)) + NO + rows(slice(6, None)) + NO,
    "names without a mark": READ + NAMES[1:] + rows(),
    "a comment on the whole file": "! Mrk 335\n" + READ + rows(slice(6)) + NO + rows(slice(6, 12)),
    "settling mode": XRT.replace("WT data", "WTSLEW data"),
    "lower case": XRT.lower(),
    "spaces": XRT.replace("\t", "  "),
    "commas": XRT.replace("\t", ","),
    "decimal commas": XRT.replace(".", ","),
    "plotting commands": "@curve.pco\nskip single\n" + XRT + "la x Time\nr y 0 2\nlog y\n",
    "remarks": XRT.replace("-0.03\n", "-0.03 ! checked\n"),
    "a row commented out": XRT.replace("! PC data\n", "! PC data\n!" + LIMIT),
    "continued lines": XRT.replace("\t0.05", " -\n0.05"),
    "Windows": b"\xef\xbb\xbf" + XRT.replace("\n", "\r\n").encode(),
    "compressed": gzip.compress(XRT.encode()),
    "further columns": XRT.replace(
        "Rateneg", "Rateneg\tFracExp\tBGrate\tBGerr\tSigma\tObsID"
    ).replace("-0.03\n", "-0.03\t1\t0.002\t0.001\t250\t::ObsID=00035755001\n"),
    "the names of swifttools": XRT.replace(NAMES, "!Time TimePos TimeNeg Rate RatePos RateNeg\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_is_sample(read(FORMS[form]))


@pytest.mark.parametrize("title", ["! PC Upper limit\n", "! WT upper limits\n", "! UL\n"])
def test_a_group_of_limits_is_dropped_even_if_it_has_errors(read, title):
    curves = read(XRT + NO + title + LIMIT.replace("\t0\t0", "\t0.1\t-0.1"))
    assert_is_sample(curves)
    assert curves[0].dropped == {"upper limit": 1}


def test_a_title_of_xrt_starts_a_group_without_a_row_of_no(read):
    (lc,) = read(READ + WT + PC + "! PC Upper limit\n" + LIMIT)
    assert lc.dropped == {"upper limit": 1}


def test_xrt_counts_time_in_seconds_unless_it_says_mjd(read):
    text = READ + NAMES.replace("MJD", "Time") + rows(time=(TIME - 56000) * 86400)
    np.testing.assert_allclose(read(text)[0].time, TIME - 56000)


def test_unnamed_values_of_xrt_are_flux(read):
    (lc,) = read(XRT.replace(NAMES, ""), flux=False)
    np.testing.assert_allclose(lc.value, -2.5 * np.log10(RATE / np.median(RATE)), atol=1e-12)


@pytest.mark.parametrize("names", ["", "! x dx y dy\n", "! MJD width Rate bar\n"])
def test_symmetric_errors(read, names):
    body = rows().replace("\t-0.01", "").replace("\t-0.03", "")
    assert_is_sample(read("READ SERR 1 2\n" + names + body), error=0.05)


def test_unnamed_columns_answer_to_their_numbers(read):
    named = {"time_column": "col1", "value_column": "col4", "error_column": "col5"}
    assert_is_sample(read(READ + rows(), **named), error=0.05)


def test_rows_of_no_are_passed_over_without_the_commands(read):
    text = XRT.removeprefix(READ)
    assert_is_sample(read(text, time_column=1, value_column=4, error_column=5), error=0.05)


def test_a_lone_no_is_a_missing_cell(read):
    (lc,) = read(XRT.replace("\t1.25\t", "\tNO\t"))
    assert (len(lc), lc.dropped) == (11, {"missing or not finite": 1})


def test_the_groups_of_a_hardness_file_are_never_merged(read):
    groups = []
    for mode, part in (("WT", slice(6)), ("PC", slice(6, None))):
        groups.append(f"! {mode} -- hard data\n" + rows(part))
        groups.append(f"! {mode} -- soft data\n" + rows(part, rate=2 * RATE))
    hard, soft = read(READ + NO.join(groups))
    assert (hard.band, soft.band) == ("hard", "soft")
    assert_is_sample([hard])
    np.testing.assert_allclose(soft.value, 2 * RATE)


def test_untitled_groups_that_start_again_are_separate_curves(read):
    curves = read(READ + rows() + NO + rows(rate=2 * RATE))
    assert [(lc.band, len(lc)) for lc in curves] == [("1", 12), ("2", 12)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (READ + NAMES, "no rows of data"),
        (READ + "56000 1.2 0.1\n", "3 cells, too few for .* its READ commands"),
        (XRT + "56300\t0.01\t-0.01\n", "line 19 has 3 cells"),
        (XRT.replace("56018.5", "today"), "MJD has 'today' in data row 2"),
        (XRT.replace("1.22\t0.05", "1.22\tbad"), "has 'bad' in data row 2"),
    ],
    ids=["no rows", "too few columns", "short row", "bad time", "bad error"],
)
def test_refusals_name_the_fault(read, text, cause):
    with pytest.raises(qm.QuasarmixError, match=cause):
        read(text)
