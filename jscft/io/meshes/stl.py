"""STL, binary and ASCII."""

import re

import numpy as np

from jscft.geometry.mesh import edge_keys
from jscft.geometry.repair.soup import Soup, as_points, by_size, group_rows, side_ends
from jscft.io.meshes.text import Rows, narrow, plain, truncated

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def read_stl(data: bytes) -> Soup:
    # Binary headers often begin with "solid" too, so the size and the bytes decide.
    if fits_binary_stl(data):
        return _read_binary(data)
    text = narrow(data)
    # The count of a binary file has a zero byte, unless it is huge, and then the facets have some.
    head = text[:1000].lower()
    is_text = not re.search(rb"[\0-\x08]", head) or re.search(rb"outer\s+loop\s+vertex", head)
    return _read_ascii(plain(text)) if is_text else _read_binary(data)


def fits_binary_stl(data: bytes) -> bool:
    """Whether the data end exactly where the facets that a binary header declares do."""
    return len(data) == _HEADER + _FACET.itemsize * _declared(data)


def _declared(data: bytes) -> int:
    return int.from_bytes(data[_HEADER - 4 : _HEADER], "little")


def _read_binary(data: bytes) -> Soup:
    if len(data) < _HEADER:
        raise truncated(f"it ends inside the {_HEADER} bytes of a binary STL header")
    present, spare = divmod(len(data) - _HEADER, _FACET.itemsize)
    # Programs that write as they go leave the count at zero.
    count = _declared(data) or (0 if spare else present)
    if count > present:
        raise truncated(
            f"it ends after {present:,} of the {count:,} triangles that its header declares"
        )
    corners = np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3)
    soup = Soup(as_points(corners), [np.arange(3 * count).reshape(-1, 3)])
    if extra := len(data) - _HEADER - count * _FACET.itemsize:
        soup.notes.append(f"Ignored {extra:,} bytes after the last triangle.")
    return soup


def _read_ascii(text: bytes) -> Soup:
    # Taking only the loops skips normals, which may be anything, and names, which may contain keywords.
    text = text.replace(b"\n", b" ")
    begun = len(re.findall(rb"outer\s+loop\s", text))
    loops = re.findall(rb"outer\s+loop\s([^l]*+)loop", text)
    if len(loops) != begun:
        raise truncated(f"{begun:,} facets begin and {len(loops):,} end")
    rows = Rows(b"\n".join(loops).replace(b"vertex", b" ").replace(b"end", b" "), "facet")
    rows.require(slice(None), (-(-rows.sizes // 3) * 3).clip(min=9))
    soup = Soup(
        rows.values.reshape(-1, 3), by_size(np.arange(len(rows.values) // 3), rows.sizes // 3)
    )
    if loops and not re.search(
        rb"end\s*solid", text[max(text.rfind(loops[-1]), text.rfind(b"facet normal")) :]
    ):
        if not _is_closed(soup):
            raise truncated(f"it ends after facet {len(loops):,} without 'endsolid'")
        soup.notes.append("Accepted a closed surface without 'endsolid'.")
    return soup


def _is_closed(soup: Soup) -> bool:
    labels = group_rows(soup.vertices)
    keys = [edge_keys(side_ends(labels[block])) for block in soup.faces]
    return bool(keys) and bool(np.unique(np.concatenate(keys), return_counts=True)[1].min() > 1)
