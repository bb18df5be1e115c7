"""Each kind of bad file, key or output has its own message, and destroys nothing."""

import h5py
import numpy as np
import pytest

import quasarmix as qm
from quasarmix.archive import save_fits
from tests.archive.fits import made_up_fit
from tests.archive.limits import file_size_limit


@pytest.fixture
def path(tmp_path):
    save_fits([made_up_fit("a", "g"), made_up_fit("a", "r")], tmp_path / "fits.h5")
    return tmp_path / "fits.h5"


def set_attribute(path, **attributes):
    """Change a file as if it were one of those without a checksum of the attributes."""
    with h5py.File(path, "r+") as file:
        del file.attrs["checksum"]
        file.attrs.update(attributes)


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = 1
        file["summary"] = [1, 2]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("mjd,mag\n1,2\n"), "not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:5]), "truncated"),
        (make_foreign, "an HDF5 file, but not a quasarmix archive"),
        (lambda path: set_attribute(path, format_version=3), "newer format version 3.*upgrade"),
        (lambda path: set_attribute(path, model="carma"), "unknown model 'carma'"),
        (lambda path: set_attribute(path, settings="{"), "damaged"),
        (lambda path: path.unlink() or path.mkdir(), "folder with no archive.json"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(path, spoil, message):
    spoil(path)
    with pytest.raises(qm.QuasarmixError, match=f"fits.h5.*{message}"):
        qm.open_archive(path)


@pytest.mark.parametrize("word", ["warmup", "errors", "tak2019", "mixture"])
@pytest.mark.parametrize("use", [list, repr, lambda archive: archive.settings])
def test_misspelt_settings_are_noticed(path, word, use):
    with h5py.File(path) as file:
        settings = file.attrs["settings"]
    set_attribute(path, settings=settings.replace(word, word.title()))
    message = r"settings in .*fits\.h5 are damaged"
    with qm.open_archive(path) as archive, pytest.raises(qm.QuasarmixError, match=message):
        use(archive)


def test_a_flipped_bit_in_the_draws_is_noticed(path):
    content = bytearray(path.read_bytes())
    content[content.index(made_up_fit().posterior["tau"].tobytes())] ^= 1
    path.write_bytes(content)
    with qm.open_archive(path) as archive, pytest.raises(qm.QuasarmixError, match="damaged"):
        archive["a", "g"]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda archive: archive["zz"], "no object 'zz'"),
        (lambda archive: archive["a"], "in bands 'g', 'r'"),
        (lambda archive: archive["a", "i"], "no band 'i', only in 'g', 'r'"),
        (lambda archive: archive[1:2], "give an object's ID"),
        (lambda archive: archive.posterior("rho"), "no draws of 'rho'; it has mu, sigma"),
        (lambda archive: archive.posterior("tau", 1), "slice of consecutive rows"),
        (lambda archive: archive.read_summary(["rho"]), "no column 'rho'"),
        (lambda archive: archive.close() or archive["a", "g"], "is closed"),
    ],
)
def test_a_bad_request_is_explained(path, request_, message):
    with qm.open_archive(path) as archive, pytest.raises(qm.QuasarmixError, match=message):
        request_(archive)


def test_an_unknown_id_is_also_a_key_error(path):
    with qm.open_archive(path) as archive, pytest.raises(KeyError):
        archive["zz"]


def test_saving_replaces_only_saved_fits(path):
    fit = made_up_fit("new")
    with pytest.raises(qm.QuasarmixError, match="exists"):
        fit.save(path, overwrite=False)
    with qm.open_archive(path) as earlier:
        fit.save(path)
        assert len(list(earlier)) == 2
    with qm.open_archive(path) as archive:
        assert archive.summary["object_id"].tolist() == ["new"]
    for write in (make_foreign, lambda path: path.write_text("precious")):
        write(path)
        before = path.read_bytes()
        with pytest.raises(qm.QuasarmixError, match="not an archive"):
            fit.save(path)
        assert path.read_bytes() == before


def test_saving_refuses_what_it_cannot_do(tmp_path):
    fit = made_up_fit()
    with pytest.raises(qm.QuasarmixError, match="there is no folder"):
        fit.save(tmp_path / "missing" / "one.h5")
    with pytest.raises(qm.QuasarmixError, match="it is a folder"):
        fit.save(tmp_path)
    with pytest.raises(qm.QuasarmixError, match="result of cross_check"):
        fit.save(tmp_path / "one.h5", check=True)
    with pytest.raises(qm.QuasarmixError, match="two fits of q1, band g"):
        save_fits([fit, fit], tmp_path / "one.h5")
    with pytest.raises(qm.QuasarmixError, match="must share"):
        save_fits([fit, made_up_fit("q2", draws=30)], tmp_path / "one.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("limit", [100, 5_000, 60_000])
def test_a_failed_write_keeps_the_earlier_file_and_leaves_nothing(path, limit):
    before, fit = path.read_bytes(), made_up_fit(draws=1000)
    with pytest.raises(qm.QuasarmixError, match=r"cannot write.*too large"), file_size_limit(limit):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    fit.save(path)
    with qm.open_archive(path) as archive:
        np.testing.assert_equal(archive["q1"].posterior, fit.posterior)
