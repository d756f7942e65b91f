"""Tracks are read by the rules of every other table."""

import numpy as np
import pandas as pd
import pytest

from stgl_dist.flows.sources.tracks.tables import table_batches

TIMES = pd.date_range("2024-03-11 06:00", periods=4, freq="D").repeat(2)
FRAME = pd.DataFrame(
    {"id": ["Zoë", "Al"] * 4, "time": TIMES, "lon": np.arange(8) / 8, "lat": -30.125}
).replace({"lon": {0.5: np.nan}})
PARTS = {part: getattr(TIMES, part) for part in ("year", "month", "day", "hour")}
SAVED_AS = {
    "German": lambda path: FRAME.to_csv(
        path, sep=";", decimal=",", encoding="cp1252", date_format="%d.%m.%Y %H:%M", index=False
    ),
    "titled UTF-16": lambda path: path.write_text(
        "Drifters\n\n" + FRAME.to_csv(sep="\t"), "utf-16"
    ),
    "date and clock": lambda path: (
        FRAME.drop(columns="time")
        .assign(date=TIMES.strftime("%d/%m/%Y"), time=TIMES.strftime("%H:%M"))
        .to_csv(path, na_rep="NA")
    ),
    "parts of dates": lambda path: FRAME.drop(columns="time").assign(**PARTS).to_csv(path),
    "JSON Lines": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_frames_tracks(tmp_path, form):
    SAVED_AS[form](tmp_path / "a.csv")
    (found,), (want,) = (table_batches(x, {}, None, None) for x in (tmp_path / "a.csv", FRAME))
    for name in ("ids", "times", "positions"):
        np.testing.assert_array_equal(getattr(found, name), getattr(want, name))
    assert len(set(found.ids)) == 2 and np.ptp(found.times) == 3 * 86_400


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,1,0,0\na,,0,0\n", "no time or no position, which are skipped: 1"),
        ("a,1,0,0\nTotal,1,0,0\n", "rows of totals, which are skipped: 1"),
        ("a,1,0,0\n,2,0,0\n", "no id, which are skipped: 1"),
        ("a,1,0,0\nA,2,0,0\n", "different tracks"),
        ("a,45361.25,0,0\na,45362.25,0,0\n", "a spreadsheet's dates"),
    ],
)
def test_what_is_skipped_or_doubtful_is_said(tmp_path, caplog, rows, said):
    (tmp_path / "a.csv").write_text("id,time,lon,lat\n" + rows)
    with caplog.at_level("INFO", "stgl_dist"):
        list(table_batches(tmp_path / "a.csv", {}, None, None))
    assert said in caplog.text
