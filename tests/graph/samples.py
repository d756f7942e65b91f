"""One small weighted graph, ways to write it down, and an oracle that shares no code with ours."""

from collections import Counter
from datetime import datetime, timedelta

import numpy as np

FIRST_DAY = datetime(2024, 3, 2)
NAMES = ["007", "7", "NA", "Zoë", "José", "Ann Lee", "=1+1", "v10", "v2", "<script>"]


def rows(ids=range(1, 25), count=120, seed=0):
    """(source, target, day, weight), with repeats and loops, in no order."""
    rng, ids = np.random.default_rng(seed), list(ids)
    ends = rng.integers(len(ids), size=(count, 2))
    days, weights = rng.choice([0, 3, 12, 19], count), rng.choice([0.25, 1.5, 2, 1234.5], count)
    return [
        (ids[i], ids[j], int(d), float(w)) for (i, j), d, w in zip(ends, days, weights, strict=True)
    ]


def date(day):
    return FIRST_DAY + timedelta(day)


def unix(day):
    return (date(day) - datetime(1970, 1, 1)) // timedelta(seconds=1)


def expected(rows, *, directed=False, weighted=True):
    """For each distinct time, in order: {(source, target): weight}."""
    by_time = {}
    for source, target, time, weight in rows:
        pairs = {(source, target)} if directed else {(source, target), (target, source)}
        for pair in pairs:
            by_time.setdefault(time, Counter())[pair] += weight if weighted else 1
    return [dict(by_time[time]) for time in sorted(by_time)]


def edges(snapshots):
    ids = snapshots.vertices.tolist()
    return [{(ids[i], ids[j]): w for (i, j), w in W.todok().items()} for W in snapshots]


def text(rows, line="{s},{t},{d},{w}", header="source,target,time,weight"):
    """`line` may use s, t, w, and the time as a day number d, a Unix time u or a datetime x."""
    lines = [line.format(s=s, t=t, d=d, w=w, u=unix(d), x=date(d)) for s, t, d, w in rows]
    return "".join(f"{each}\n" for each in ([header] if header else []) + lines)


def saved(folder, content, name="edges.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def notes(snapshots):
    return "\n".join(snapshots.info["notes"])
