"""Several grids of heights as one surface, with no seam where they meet.

Tiles whose cells line up are pasted into a layer, which is then what one file would be. Layers keep their own
cells, so nothing is resampled: the finest that has a height at a place gives it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from satcli.arrays import Floats, Window, apply_geotransform, invert_geotransform, wrap
from satcli.earth.crs import Projection, projection
from satcli.earth.surface import Surface

# Text formats round their corners, so tiles line up if they do so to this share of a cell.
_ALIGNED_CELLS = 0.01
_M_PER_DEGREE = 111_320.0


def mosaic(tiles: Sequence[Surface]) -> Surface:
    """Join surfaces. Where they overlap the finest wins, then the last, and its voids show the next."""
    if len(tiles) == 1:
        return tiles[0]
    groups = [group for same_crs in _by_crs(tiles) for group in _aligned(_in_one_piece(same_crs))]
    if len(groups) == 1:
        return _Layer(groups[0], margin=0)
    # Rounded, so that one spacing at two latitudes or in two zones counts as the same.
    groups.sort(key=lambda group: (float(f"{group[0][1].cell_size_m:.2g}"), -group[-1][0]))
    return _Stack([_Layer(group, margin=1) for group in groups])


# A tile, with its place in the order given.
_Numbered = tuple[int, Surface]


def _by_crs(tiles: Sequence[Surface]) -> list[list[_Numbered]]:
    """Sort tiles by horizontal CRS, and give those that share one the same object for it."""
    groups: dict[Projection, list[_Numbered]] = {}
    shared: dict[Projection, Projection] = {}
    for number, tile in enumerate(tiles):
        own = tile.projection
        if own not in shared:
            shared[own] = next((known for known in groups if known.crs.equals(own.crs, ignore_axis_order=True)), own)
        groups.setdefault(shared[own], []).append((number, replace(tile, projection=shared[own])))
    return list(groups.values())


def _in_one_piece(tiles: list[_Numbered]) -> list[_Numbered]:
    """Move tiles by whole turns of the globe, so that the cut lies in the widest gap between them."""
    period = tiles[0][1].projection.x_period
    centres = np.array([tile.centre[0] for _, tile in tiles])
    if not period or np.ptp(centres) < period / 2:
        return tiles
    ordered = np.sort(centres % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    middle = ordered[gaps.argmax()] + gaps.max() / 2 - period / 2
    return [
        (number, replace(tile, geotransform=(tile.geotransform[0] + turn, *tile.geotransform[1:])))
        for (number, tile), turn in zip(tiles, (period * np.rint((middle - centres) / period)).tolist(), strict=True)
    ]


def _window_in(grid: Surface, tile: Surface) -> Window | None:
    """Return the cells of a grid that are a tile's own, or None if they do not line up."""
    corners = np.array([[0, tile.cols, 0], [0, 0, tile.rows]])
    shift = np.array(invert_geotransform(grid.geotransform, *apply_geotransform(tile.geotransform, *corners))) - corners
    col, row = np.rint(shift[:, 0])
    if not np.abs(shift - [[col], [row]]).max() < _ALIGNED_CELLS:
        return None
    return Window(int(col), int(row), tile.cols, tile.rows)


def _aligned(tiles: list[_Numbered]) -> list[list[tuple[int, Surface, Window]]]:
    groups: list[list[tuple[int, Surface, Window]]] = []
    for number, tile in tiles:
        for group in reversed(groups):
            if window := _window_in(group[0][1], tile):
                group.append((number, tile, window))
                break
        else:
            groups.append([(number, tile, Window(0, 0, tile.cols, tile.rows))])
    return groups


class _Layer(Surface):
    """Tiles on one grid, inside a void ``margin`` of cells."""

    def __init__(self, tiles: list[tuple[int, Surface, Window]], margin: int) -> None:
        first = tiles[0][1]
        edges = np.array([(w.col, w.row, w.col + w.width, w.row + w.height) for _, _, w in tiles])
        col, row = (edges[:, :2].min(axis=0) - margin).tolist()
        self._edges = (edges - [col, row, col, row]).T
        self._tiles = [(tile, w._replace(col=w.col - col, row=w.row - row)) for _, tile, w in tiles]
        _, x_col, x_row, _, y_col, y_row = first.geotransform
        x, y = map(float, apply_geotransform(first.geotransform, col - 0.5, row - 0.5))
        cols, rows = (self._edges[2:].max(axis=1) + margin).tolist()
        super().__init__(cols, rows, first.projection, (x, x_col, x_row, y, y_col, y_row), self._paste)

    def _under(self, window: Window) -> list[tuple[Surface, Window]]:
        left, top, right, bottom = self._edges
        across = (left < window.col + window.width) & (right > window.col)
        return [
            self._tiles[i] for i in np.flatnonzero(across & (top < window.row + window.height) & (bottom > window.row))
        ]

    def _paste(self, window: Window) -> Floats:
        heights = np.full((window.height, window.width), np.nan)
        for tile, place in reversed(self._under(window)):
            part = place.overlap(window)
            target = heights[part.within(window)]
            if (empty := np.isnan(target)).any():
                own = part._replace(col=part.col - place.col, row=part.row - place.row)
                np.copyto(target, tile.read(own), where=empty)
        return heights

    def height_range(self, window: Window) -> tuple[float, float]:
        # Tile by tile, since the gaps between them may be as wide as an ocean.
        return _widest([Surface.height_range(self, place.overlap(window)) for _, place in self._under(window)])


def _widest(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    ends = [(np.nan, np.nan), *ranges]
    return float(np.fmin.reduce(ends, None)), float(np.fmax.reduce(ends, None))


class _Stack(Surface):
    """Layers, finest first. Its own cells only address them: they are as fine as the finest, and have no end."""

    def __init__(self, layers: list[_Layer]) -> None:
        finest = layers[0]
        system, (x, y) = finest.projection, finest.centre
        _, x_col, x_row, _, y_col, y_row = finest.geotransform
        if any(layer.projection is not system for layer in layers):  # only longitude and latitude reach everywhere
            x, y = np.nan_to_num(system.to_lonlat(x, y)).tolist()
            system, side_deg = projection("EPSG:4326"), finest.cell_size_m / _M_PER_DEGREE
            x_col, x_row, y_col, y_row = side_deg, 0.0, 0.0, -side_deg
        super().__init__(1, 1, system, (x, x_col, x_row, y, y_col, y_row), self._cells)
        self._layers = layers
        self._without_neighbours = [_unjoined(layer) for layer in layers]
        for number, layer in enumerate(layers):
            layer.beyond = partial(self._from_neighbours, number)
        self._bounds = np.array([layer.bounds for layer in layers]).T
        self._numbers = {
            system: np.flatnonzero([layer.projection is system for layer in layers])
            for system in dict.fromkeys(layer.projection for layer in layers)
        }

    def _cells(self, window: Window) -> Floats:
        row, col = np.mgrid[window.slices].astype(float)
        return self.sample(col, row)

    def _in_crs(self, system: Projection, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (x, y) if system is self.projection else system.from_lonlat(x, y)

    def _near(self, x: Floats, y: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield each layer that may lie in the box round these positions, with that box's corners in its CRS."""
        box = np.meshgrid(np.linspace(x.min(), x.max(), 5), np.linspace(y.min(), y.max(), 5))
        found = []
        for system, numbers in self._numbers.items():
            nodes = np.reshape(self._in_crs(system, *box), (2, -1))
            period = system.x_period
            if period and system is not self.projection:
                nodes[0] = wrap(nodes[0], nodes[0, 12], period)
            low, high = self._bounds[:2, numbers], self._bounds[2:, numbers]
            if np.isfinite(nodes).all():
                middle = (nodes.max(axis=1) + nodes.min(axis=1))[:, None] / 2
                half = 0.55 * np.ptp(nodes, axis=1)[:, None]  # the box's sides may bow between nodes
                apart = middle - (low + high) / 2
                apart[0] = wrap(apart[0], 0, period) if period else apart[0]
                meets = (np.abs(apart) <= half + (high - low) / 2).all(axis=0)
                middles = (apart + (low + high) / 2).T[meets]
                found += [(n, m[:, None] + half * [-1, 1]) for n, m in zip(numbers[meets], middles, strict=True)]
            elif np.isfinite(nodes).any():  # the box runs off what this CRS can show
                found += [(n, self._bounds[:, n].reshape(2, 2).T) for n in numbers]
        yield from sorted(found, key=lambda item: item[0])

    def _first_known(self, x: Floats, y: Floats, layers: Sequence[Surface | None]) -> Floats:
        heights = np.full(x.shape, np.nan)
        wanted = np.flatnonzero(np.isfinite(x + y))
        for number, _ in self._near(x[wanted], y[wanted]) if wanted.size else ():
            if wanted.size and (layer := layers[number]):
                heights[wanted] = layer.sample(*layer.cell_at(*self._in_crs(layer.projection, x[wanted], y[wanted])))
                wanted = wanted[np.isnan(heights[wanted])]
        return heights

    def _from_neighbours(self, number: int, col: Floats, row: Floats) -> Floats:
        """Give the heights of the cells just past a layer's edge. Finer layers answer alone, so the asking ends."""
        layer = self._layers[number]
        x, y = apply_geotransform(layer.geotransform, col, row)
        if layer.projection is not self.projection:
            x, y = layer.projection.to_lonlat(x, y)
        return self._first_known(x, y, [*self._without_neighbours[:number], None, *self._layers[number + 1 :]])

    def sample(self, col: Floats, row: Floats) -> Floats:
        x, y = apply_geotransform(self.geotransform, np.ravel(col), np.ravel(row))
        return self._first_known(x, y, self._layers).reshape(np.shape(col))

    def height_range(self, window: Window) -> tuple[float, float]:
        # With the cells of neighbours that a layer's edge leans on.
        cols, rows = (window.col, window.col + window.width), (window.row, window.row + window.height)
        x, y = apply_geotransform(self.geotransform, *np.meshgrid(cols, rows))
        reach = 2 * max((self._layers[n].cell_size_m for n, _ in self._near(x, y)), default=0) / self.cell_size_m
        x, y = apply_geotransform(self.geotransform, *np.meshgrid(*np.add([cols, rows], [-reach, reach])))
        if self.projection.x_period == 360:
            y = np.clip(y, -90, 90)
        ranges = []
        for number, box in self._near(x, y):
            layer = self._layers[number]
            # A layer that goes round the globe meets the box at both its ends.
            for turn in (-1, 0, 1) if layer.projection.x_period else (0,):
                corners = np.meshgrid(box[0] + turn * (layer.projection.x_period or 0), box[1])
                ranges.append(layer.height_range(Window.around(*invert_geotransform(layer.geotransform, *corners))))
        return _widest(ranges)


def _unjoined(layer: Surface) -> Surface:
    return Surface(layer.cols, layer.rows, layer.projection, layer.geotransform, layer.read)
