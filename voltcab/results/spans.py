"""Cutting spans of time into intervals."""

from collections.abc import Iterator

import numpy as np

_PIECES_AT_ONCE = 1_000_000


def pieces(start_s: np.ndarray, end_s: np.ndarray, edges_s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Spans cut at the edges, in batches of (span, interval, from, to). What lies outside is left out."""
    first = (edges_s.searchsorted(start_s, "right") - 1).clip(0)
    counts = (edges_s.searchsorted(end_s, "left").clip(max=len(edges_s) - 1) - first).clip(0)
    for spans in np.array_split(np.arange(len(counts)), counts.sum() // _PIECES_AT_ONCE + 1):
        span = np.repeat(spans, counts[spans])
        interval = first[span] + np.arange(len(span)) - np.repeat(counts[spans].cumsum() - counts[spans], counts[spans])
        yield (
            span,
            interval,
            np.maximum(start_s[span], edges_s[interval]),
            np.minimum(end_s[span], edges_s[interval + 1]),
        )
