"""Every vertex's labels, packed so that the page unpacks only the block that it needs."""

import base64
import json
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

MOST_BYTES = 40 << 20  # a page that a browser still opens at once
_BLOCK_CELLS = 1 << 20
_LEVELS = 10  # of confidence


def _packed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 4)).decode()


def packed_vertices(result: "Result") -> dict[str, Any]:
    """Blocks of vertices, as many as fit in ``MOST_BYTES``.

    A block's arrays run vertex by vertex. A label is stored as 0 for no edge, 1 for unassigned,
    and otherwise as the cluster plus 2.
    """
    (views, n), paths = result._shape, result._paths
    dtype = np.min_scalar_type(result.n_clusters + 1).newbyteorder("<")
    step = max(_BLOCK_CELLS // views, 1)
    blocks, size, held = [], 0, 0
    while held < n and size < MOST_BYTES:
        span = slice(held, min(held + step, n))
        first = paths.first[span.start : span.stop + 1]
        pairs, shape = slice(first[0], first[-1]), (len(first) - 1, views)
        at = np.repeat(np.arange(shape[0]), np.diff(first)), paths.snapshot[pairs]
        codes, sure = np.zeros(shape, dtype), np.zeros(shape, np.uint8)
        codes[at], sure[at] = paths.labels[pairs] + 2, (paths.confidence[pairs] * _LEVELS).round()
        ids = json.dumps([str(name) for name in result.vertices[span].tolist()])
        block = {"ids": ids.encode(), "labels": codes.tobytes(), "confidence": sure.tobytes()}
        blocks.append({name: _packed(content) for name, content in block.items()})
        size, held = size + sum(map(len, blocks[-1].values())), span.stop
    return {"blocks": blocks, "held": held, "labelBytes": dtype.itemsize, "levels": _LEVELS}
