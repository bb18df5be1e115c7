"""Each survey's advice on which rows to drop. In every case the fourth row is the bad one."""

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from .samples import ERR, FLAG, MAG, TIME, UNFLAGGED, N, csv

FLUX, FLUX_ERR = MAG * 100, ERR * 100
ZTF = {"jd": TIME, "forcediffimflux": FLUX, "forcediffimfluxunc": FLUX_ERR}
PS1 = {"obsTime": TIME, "filterID": 1, "psfFlux": FLUX, "psfFluxErr": FLUX_ERR}
PS1_FORCED = {"obsTime": TIME, "filterID": 1, "FpsfFlux": FLUX, "FpsfFluxErr": FLUX_ERR}
RUBIN = {"midpointMjdTai": TIME, "diaSourceId": range(N), "psfFlux": FLUX, "psfFluxErr": FLUX_ERR}
NEOWISE = {"mjd": TIME, "w2mpro": MAG, "w2sigmpro": ERR}
ALLWISE = {"mjd": TIME, "w2mpro_ep": MAG, "w2sigmpro_ep": ERR}
SPACE = {"time": TIME, "sap_flux": FLUX, "sap_flux_err": FLUX_ERR}
SNANA = {"MJD": TIME, "FLUXCAL": FLUX, "FLUXCALERR": FLUX_ERR}
AAVSO = {"JD": TIME, "Magnitude": MAG, "Uncertainty": ERR, "Star Name": "3C 273"}
FERMI = {"Julian Date": TIME, "TS": 50, "Energy Flux": FLUX, "Energy Flux Error": FLUX_ERR}


def kept_rows(lc):
    return np.isin(np.arange(N), lc.rows).tolist()


@pytest.mark.parametrize(
    ("table", "column", "bad", "harmless"),
    [
        (ZTF, "procstatus", "56,255", "56,57"),
        (ZTF, "procstatus", 61, 0),
        (ZTF, "scisigpix", 25.1, 25),
        (PS1, "psfQfPerfect", 0.5, 0.99),
        (PS1, "infoFlag", 102760517 + 0x2000, 102760517),
        (PS1_FORCED, "FinfoFlag", 0x208, 0x200),
        (RUBIN, "isDipole", True, False),
        (RUBIN, "pixelFlags_edge", True, False),
        (NEOWISE, "cc_flags", "0h00", "D000"),
        (NEOWISE, "moon_masked", "01", "10"),
        (NEOWISE, "moon_masked", 1, 10),  # as pandas saves them
        (ALLWISE, "moon_masked", 100, 1011),
        (ALLWISE, "qi_fact", 0, 0.5),
        (SPACE, "SAP_QUALITY", 2**20, 128 + 16),
        (SPACE, "QUALITY", 128, 256 + 2048),
        (SPACE | {"quality": 128}, "sap_quality", 256, 128),
        (SNANA, "FLUXCALERR", 1e8, 3),
        (AAVSO, "Validation Flag", "T", "Z"),
        (FERMI, "MINUIT Return Code", 102, 0),
    ],
    ids=lambda given: "" if isinstance(given, dict) else str(given),
)
def test_a_cut_drops_the_bad_row_alone(read, table, column, bad, harmless):
    text = csv(table | {column: np.where(FLAG, bad, harmless)}, sep="\t")
    lc = read(text)
    assert kept_rows(lc) == UNFLAGGED.tolist()
    assert next(iter(lc.dropped)).startswith(column)
    assert len(read(text, quality_cuts=False)) == N


@pytest.mark.parametrize(
    ("table", "flags", "keyword", "says"),
    [
        (SPACE, {"quality": 256 * FLAG}, "TELESCOP", "Kepler"),
        (SNANA, {"PHOTFLAG": 4096 + 16 * FLAG}, "SURVEY", "DES"),
    ],
)
def test_the_header_says_whose_flags_they_are(table, flags, keyword, says):
    assert len(qm.read_light_curve(Table(table | flags))) == N
    lc = qm.read_light_curve(Table(table | flags, meta={keyword: says}))
    assert kept_rows(lc) == UNFLAGGED.tolist()


def test_an_empty_column_of_flags_cuts_nothing(read):
    table = {"jd": TIME, "mag": MAG, "mag_err": ERR, "phot_filter": "g", "quality": ""}
    assert len(read(csv(table))) == N


def test_aavso_spellings_of_a_name_are_one_object(saved):
    names = np.resize(["MRK 421", "Mrk421", "MRK 421", "mrk 0421", "J12+05", "J12-05"], N)
    path = saved(csv(AAVSO | {"Star Name": names}))
    found = {lc.object_id: len(lc) for lc in qm.read_light_curves(path)}
    assert found == {"MRK 421": 8, "J12+05": 2, "J12-05": 2}
    assert len(qm.read_light_curve(path, object_id="Mrk 421")) == 8
