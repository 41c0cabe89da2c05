"""Residency: the share of suitable cells at each distance from a site that are monitored (Dupont et al. 2021).

Distance is the number of cells crossed, diagonals included, so the ring at distance d has 8d cells.
"""

import numpy as np

from msmodel import limits
from msmodel.dispersal.maps import Map
from msmodel.errors import InputError
from msmodel.records import Record


def residency(area: Map, beyond_suitable: bool, positions: dict[str, tuple[int, int]] | None = None) -> list[Record]:
    """Rows with a residency above 0. `dist` is the distance less 1. `places` adds sites that are not monitored now."""
    monitored = np.zeros(area.suitable.shape, bool)
    for cell in area.sites.values():
        monitored[cell] = True
    sites = (positions or {}) | area.sites
    cells = np.array(list(sites.values()))
    reach = int(np.ptp(cells, axis=0).max())
    limits.CELLS.check(len(sites) * reach + (max(monitored.shape) + 2 * reach) ** 2, None)

    def rings(grid: np.ndarray, outside: bool) -> np.ndarray:
        """Sites × distances, as differences of squares from a table of running sums."""
        sums = np.pad(np.pad(grid, reach, constant_values=outside).cumsum(axis=0).cumsum(axis=1), (1, 0))
        (top, left), (bottom, right) = (
            cells.T[:, :, None] + reach + shift for shift in (-np.arange(reach + 1), np.arange(reach + 1) + 1)
        )
        return np.diff(sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left], axis=1)

    inside, available = rings(monitored, False), rings(area.suitable, beyond_suitable)
    return [
        {"site": site, "dist": dist, "r": float(inside[row, dist] / available[row, dist])}
        for row, site in enumerate(sites)
        for dist in np.flatnonzero(inside[row]).tolist()
    ]


def yearly_residency(maps: dict[str, Map], beyond_suitable: bool) -> list[Record]:
    """An animal keeps its natal site in years when that is not monitored, so each site has rows in every year."""
    positions: dict[str, tuple[int, int]] = {}
    first = next(iter(maps.values()))
    for area in maps.values():
        if area.suitable.shape != first.suitable.shape:
            shapes = [" × ".join(map(str, each.suitable.shape)) for each in (area, first)]
            raise InputError(f"this map is {shapes[0]} cells, but {first.span.file} is {shapes[1]}", area.span)
        positions = area.sites | positions
    rows = []
    for time, area in maps.items():
        rows += [
            {"site": row["site"], "dist": row["dist"], "time": time, "r": row["r"]}
            for row in residency(area, beyond_suitable, positions)
        ]
        positions |= area.sites
    return rows


def random_residency(
    sites: int, shape: tuple[int, int], replicates: int, unsuitable: list[float], seed: int
) -> list[Record]:
    """For simulation studies. With `unsuitable` shares of the other cells, `r_open` ignores them."""
    if not 1 < sites <= shape[0] * shape[1] or not all(0 <= share < 1 for share in unsuitable):
        raise InputError(
            "a random map needs from 2 sites to as many as it has cells, and `--unsuitable` shares from 0 to below 1"
        )
    reach = max(shape)
    limits.CELLS.check(20 * replicates * max(1, len(unsuitable)) * max(sites, 9 * reach) * reach, None)
    rows: list[Record] = []
    for replicate in range(1, replicates + 1):
        random = np.random.default_rng([seed, replicate])
        chosen = np.sort(random.choice(shape[0] * shape[1], sites, replace=False)).tolist()
        positions = {str(n): (cell // shape[1] + reach, cell % shape[1] + reach) for n, cell in enumerate(chosen, 1)}
        quality = random.random((shape[0] + 2 * reach, shape[1] + 2 * reach))
        quality[tuple(np.array(list(positions.values())).T)] = 1
        open_rows = residency(Map(positions, quality >= 0), True)
        rows += [] if unsuitable else [{"replicate": replicate} | row for row in open_rows]
        for share in unsuitable:
            pairs = zip(residency(Map(positions, quality >= share), True), open_rows, strict=True)
            rows += [
                {"unsuitable": share, "replicate": replicate} | row | {"r_open": plain["r"]} for row, plain in pairs
            ]
    return rows
