"""Writing a result's files. ``docs/results.md`` describes them."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core import manifest as files

FORMAT, VERSION, MANIFEST = "stgl result", 2, "summary.json"
UPDATED_VERSION = 3  # which only an update writes
LABELS, VERTICES = "labels.parquet", "vertices.parquet"
EVENT_COLUMNS = ["snapshot", "time", "kind", "cluster", "others", "size_before", "size_after"]

Listing = dict[str, list[files.Checksum]]  # each file's name, with the spans that make it up


def write_tables(
    folder: Path, sizes: np.ndarray, transitions: np.ndarray, events: list[dict[str, Any]]
) -> Listing:
    """The small files, which one rank writes."""
    text = io.StringIO()
    support = ["support"] * any(event.get("support") is not None for event in events)
    shares = ["shares", "make_up"] * any("shares" in event for event in events)  # of a flow's water
    columns = [*EVENT_COLUMNS, *support, *shares]
    writer = csv.DictWriter(text, columns, lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    for event in events:
        time = event["time"]
        if isinstance(time, str) and not time[:1].isalnum():
            time = f"'{time}"  # a file's name may be the time, and must not run in a spreadsheet
        lists = {name: " ".join(map(str, event.get(name, ()))) for name in ("others", *shares)}
        writer.writerow({**event, "time": time, **lists})
    return {
        "events.csv": [files.write_bytes(folder / "events.csv", text.getvalue().encode())],
        "events.json": [files.write_bytes(folder / "events.json", files.to_json(events).encode())],
        "sizes.npy": [files.write_array(folder / "sizes.npy", sizes)],
        "transitions.npy": [files.write_array(folder / "transitions.npy", transitions)],
    }
