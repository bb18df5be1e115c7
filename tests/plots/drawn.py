"""Read back what a figure holds, and make archives to draw."""

import numpy as np
from matplotlib.text import Text

from quasarmix.archive import Block, Header, write_block
from quasarmix.core.records import Record
from quasarmix.models.single import DRWSettings


def artists(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def points(ax, gid):
    """The x and y of all the lines or markers with this name."""
    pairs = [
        artist.get_xydata() if hasattr(artist, "get_xydata") else artist.get_offsets()
        for artist in artists(ax, gid)
    ]
    return np.asarray(np.concatenate([np.empty((0, 2)), *pairs])).T


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def texts_with(figure, part):
    return [text for text in figure.findobj(Text) if part in text.get_text()]


def summary_archive(path, rows):
    """Save an archive of summary rows alone, each a dict of what differs from the first."""
    usual = {"band": "g", "status": "ok", "flags": "", "unit": "mag", "sigma": 0.02, "tau": 100.0}
    records = [Record({"object_id": f"q{n}"} | usual | row) for n, row in enumerate(rows)]
    write_block(path, Header("drw", DRWSettings().to_dict()), Block.of(records))
    return path
