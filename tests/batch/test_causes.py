"""What a batch says of the inputs that it doubts or cannot use."""

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.batch.planning import plan

QUICK = {"errors": "gaussian", "draws": 20, "warmup": 20, "thin": 1, "seed": 1, "progress": False}


def rows(time, prefix=""):
    return "".join(f"{prefix}{day},{19 + np.sin(day) / 9:.3f},0.05\n" for day in time)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_warnings_and_causes_reach_the_rows_and_the_closing_count(tmp_path, workers):
    folder, days = tmp_path / "in", 58000 + 9.5 * np.arange(20)
    folder.mkdir()
    for number in range(14):
        (folder / f"years{number}.csv").write_text("t,mag,err\n" + rows(days / 29 + number))
    for number in range(3):
        (folder / f"bare{number}.csv").write_text(f"t,mag,other{number}\n" + rows(days))
    (folder / "page.csv").write_text("<html>Not found</html>")
    (folder / "good.csv").write_text("t,mag,err\n" + rows(days))
    with pytest.warns(qm.QuasarmixWarning) as caught:
        archive = qm.fit_batch(folder, tmp_path / "run.h5", workers=workers, **QUICK)
    with archive:
        messages = dict(archive.summary.iterrows("object_id", "message"))
        assert "looks like years" in archive["years13"].light_curve.origin.warnings[0]
        printed = [" ".join(line.split()) for line in repr(archive).splitlines()]
    assert "4 more warnings" in str(caught[-1].message)
    assert all("--time-unit" in messages[f"years{number}"] for number in range(14))
    assert messages["good"] == ""
    assert "input warned 14" in printed
    common, rare, warned = printed[printed.index("Commonest causes:") + 1 :]
    assert common.startswith("3 unreadable, such as bare0: ") and "no error column" in common
    assert rare.startswith("1 unreadable, page: ") and "web page" in rare
    assert warned.startswith("14 warned, such as years0: t runs from 2000 to")


def test_a_streamed_table_keeps_ids_that_start_as_comments_do(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_STREAMED_TEXT_BYTES", 0)
    monkeypatch.setattr(plan, "curves_from_file", None)  # so that it cannot be read whole
    ids = [f"{mark}{number}" for number in range(30) for mark in ("#", "q", "%")]
    body = "# next\n".join(rows(58000 + np.arange(50.0), f"{name},") for name in ids)
    (tmp_path / "all.csv").write_text("object_id,mjd,mag,err\n" + body)
    with qm.fit_batch(tmp_path / "all.csv", tmp_path / "run.h5", workers=1, **QUICK) as archive:
        assert archive.summary["object_id"].tolist() == ids
        assert set(archive.summary["n_used"]) == {50}
