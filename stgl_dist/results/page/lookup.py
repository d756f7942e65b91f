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
    views, n = result.labels.shape
    dtype = np.min_scalar_type(result.n_clusters + 1).newbyteorder("<")
    step = max(_BLOCK_CELLS // views, 1)
    blocks, size, held = [], 0, 0
    while held < n and size < MOST_BYTES:
        span = slice(held, min(held + step, n))
        active = result.active[:, span]
        codes = np.where(active, result.labels[:, span] + 2, 0).astype(dtype)
        sure = np.where(active, result.confidence[:, span] * _LEVELS, 0).round().astype(np.uint8)
        ids = json.dumps([str(name) for name in result.vertices[span].tolist()])
        block = {"ids": ids.encode(), "labels": codes.T.tobytes(), "confidence": sure.T.tobytes()}
        blocks.append({name: _packed(content) for name, content in block.items()})
        size, held = size + sum(map(len, blocks[-1].values())), span.stop
    return {"blocks": blocks, "held": held, "labelBytes": dtype.itemsize, "levels": _LEVELS}
