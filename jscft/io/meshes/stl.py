"""STL, binary and ASCII."""

import re

import numpy as np

from jscft.geometry.mesh import edge_keys
from jscft.geometry.repair.soup import Soup, as_points, by_size, group_rows, side_ends
from jscft.io.meshes.text import Rows, narrow, plain, truncated

_HEADER_BYTES = 84  # of which the last four count the facets
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def read_stl(data: bytes) -> Soup:
    """The facets, each with vertices of its own."""
    # Binary headers often begin with "solid" too, so the size and the bytes decide.
    if fits_binary_stl(data):
        return _read_binary(data)
    text = narrow(data)
    return _read_ascii(plain(text)) if _is_text(text) else _read_binary(data)


def fits_binary_stl(data: bytes) -> bool:
    """Whether the data end exactly where the facets that a binary header declares do."""
    return len(data) == _HEADER_BYTES + _FACET.itemsize * _declared_facets(data)


def _is_text(data: bytes) -> bool:
    """A binary file's count has a zero byte, unless it is huge, and then its facets have some."""
    head = data[:1000].lower()
    has_binary_bytes = re.search(rb"[\0-\x08]", head) is not None
    has_a_text_facet = re.search(rb"outer\s+loop\s+vertex", head) is not None
    return has_a_text_facet or not has_binary_bytes


def _declared_facets(data: bytes) -> int:
    return int.from_bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")


def _read_binary(data: bytes) -> Soup:
    if len(data) < _HEADER_BYTES:
        raise truncated(f"it ends inside the {_HEADER_BYTES} bytes of a binary STL header")
    present, spare_bytes = divmod(len(data) - _HEADER_BYTES, _FACET.itemsize)
    count = _declared_facets(data)
    if count == 0 and spare_bytes == 0:  # programs that write as they go leave the count at zero
        count = present
    if count > present:
        raise truncated(
            f"it ends after {present:,} of the {count:,} triangles that its header declares"
        )
    corners = np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"].reshape(-1, 3)
    soup = Soup(as_points(corners), [np.arange(3 * count).reshape(-1, 3)])
    ignored = len(data) - _HEADER_BYTES - count * _FACET.itemsize
    if ignored:
        soup.notes.append(f"Ignored {ignored:,} bytes after the last triangle.")
    return soup


def _read_ascii(text: bytes) -> Soup:
    text = text.replace(b"\n", b" ")
    loops = _loops(text)
    rows = Rows(b"\n".join(loops).replace(b"vertex", b" ").replace(b"end", b" "), "facet")
    corners_begun = (rows.sizes + 2) // 3
    rows.require(slice(None), 3 * corners_begun.clip(min=3))
    corners = rows.values.reshape(-1, 3)
    soup = Soup(corners, by_size(np.arange(len(corners)), rows.sizes // 3))

    if loops and not _ends_its_solid(text, loops[-1]):
        if not _is_closed(soup):
            raise truncated(f"it ends after facet {len(loops):,} without 'endsolid'")
        soup.notes.append("Accepted a closed surface without 'endsolid'.")
    return soup


def _loops(text: bytes) -> list[bytes]:
    """The text inside each facet's loop.

    That skips the normals, which may be anything, and the names, which may contain keywords.
    """
    begun = len(re.findall(rb"outer\s+loop\s", text))
    loops = re.findall(rb"outer\s+loop\s([^l]*+)loop", text)
    if len(loops) != begun:
        raise truncated(f"{begun:,} facets begin and {len(loops):,} end")
    return loops


def _ends_its_solid(text: bytes, last_loop: bytes) -> bool:
    last_facet = max(text.rfind(last_loop), text.rfind(b"facet normal"))
    return re.search(rb"end\s*solid", text[last_facet:]) is not None


def _is_closed(soup: Soup) -> bool:
    """Whether every edge has a second face, once equal vertices are one."""
    labels = group_rows(soup.vertices)
    keys = [edge_keys(side_ends(labels[block])) for block in soup.faces]
    if not keys:
        return False
    _, faces_at_edge = np.unique(np.concatenate(keys), return_counts=True)
    return bool(faces_at_edge.min() > 1)
