"""Which networks make a building's facades: ours, or the paper's chains."""

from collections.abc import Sequence

from urbanjax.detail.chains.facades import paint_facades
from urbanjax.detail.chains.painted_facades import paint_whole
from urbanjax.detail.chains.whole_layouts import lay_out_whole
from urbanjax.detail.chains.window_layout import lay_out
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Work

_FACADE_STYLES, _WINDOW_STYLES = (
    ("window_layouts", "facade_textures"),
    ("pane_labels", "window_textures"),
)


def make_facades(networks: Networks, works: Sequence[Work], paint: bool = True) -> None:
    """Lays them out and, if `paint`, paints them.

    The paper's chain runs if the settings say so, if the user gave a network of it, or if a
    building's style has only the codes of its networks, as the style files of version 1 do.
    """
    theirs = networks.given & {*_FACADE_STYLES, *_WINDOW_STYLES, "facade_labels"}
    for work in works:
        coded = work.styles.needs_paper(work.seed, work.name, *_FACADE_STYLES)
        work.whole = work.settings.whole_facades and not (theirs or coded)
    ours, papers = ([work for work in works if work.whole == whole] for whole in (True, False))
    if papers:
        lay_out(networks, papers)
        paint_facades(networks, papers)  # Its ornament is found in its texture.
    if ours:
        lay_out_whole(networks, ours)
    if ours and paint:
        paint_whole(networks, ours)


def needs_window_chain(work: Work) -> bool:
    """Our painter makes the windows too, unless the style has codes for the window chain alone."""
    return not work.whole or work.styles.needs_paper(work.seed, work.name, *_WINDOW_STYLES)
