"""Diffusion in a round plate of agar with closed walls, from drops and from plugs that lie on it.

Space is cut into finite volumes, so what leaves one cell enters its neighbour. Time is not stepped: the exponential of
the diffusion operator is expanded in Chebyshev polynomials, at a cost that grows with the square root of the time.
"""

import math

import numpy as np
from scipy import ndimage, sparse, special

from chunkworm.assays.chemotaxis.fields import MM_PER_MICROMOLE_IN_MM3, GridField
from chunkworm.assays.chemotaxis.plates import CENTRE, LEFT_PEAK, RIGHT_PEAK
from chunkworm.assays.chemotaxis.settings import ChemicalSource, Settings
from chunkworm.core.errors import UsageError

MAX_FIELD_VALUES = 100_000_000
_MAX_CELLS, _MAX_CELL_UPDATES = 10_000_000, 4e9
_CELL_FOR_DROPS, _CELL_FOR_PLUGS, _LAYER = 0.16, 0.5, 0.45  # mm
_ASSAY_BACKGROUND, _ASSAY_PLUGS, _ASSAY_SECONDS = 50.0, (0.0, 150.0), 18 * 3600
_SHORTEST_FRAME, _FRAME_GROWTH = 15.0, 0.06  # seconds, and a share of the time since the plate was last touched
_ROUNDING_NOISE = 1e-11  # of the greatest excess. Below it, the direction of a gradient means nothing


def sources_of(settings: Settings) -> tuple[ChemicalSource, ...]:
    """The user's, or else the two plugs of the salt assay."""
    places = (LEFT_PEAK, RIGHT_PEAK) if settings.left_low else (RIGHT_PEAK, LEFT_PEAK)
    return settings.sources or tuple(
        ChemicalSource(x=x, y=y, concentration=concentration, time=-_ASSAY_SECONDS)
        for (x, y), concentration in zip(places, _ASSAY_PLUGS, strict=True)
    )


def plate_centre(settings: Settings) -> tuple[float, float]:
    return settings.plate_center or ((0.0, 0.0) if settings.plate_format == "12point" else CENTRE)


def solve(settings: Settings, start: float, end: float) -> GridField:
    """The concentration in the agar's top layer, from `start` to `end` seconds."""
    agar, sources = Agar(settings), sources_of(settings)
    # At one time, plugs are lifted before anything is put on.
    events = [(each.time, True, each) for each in sources] + [(each.until, False, each) for each in agar.plugs]
    events.sort(key=lambda event: event[:2])
    times = _frame_times(start, end, [time for time, _, _ in events])
    agar.check_cost(np.diff(sorted([*times, *(time for time, _, _ in events if time < end)])), len(times))
    frames, now = np.empty((len(times), *agar.is_plate.shape)), min(start, events[0][0])
    for index, time in enumerate(times):
        while events and events[0][0] <= time:
            moment, is_put_on, source = events.pop(0)
            agar.advance(moment - now)
            (agar.put_on if is_put_on else agar.lift)(source)
            now = moment
        agar.advance(time - now)
        frames[index], now = agar.surface(), time
    return GridField(frames, np.array(times), agar.cell, agar.corner)


def _frame_times(start: float, end: float, events: list[float]) -> list[float]:
    """Close together after each event, when the field changes fastest, and one just before it."""
    times, stops = [start], [stop for event in events for stop in (event - 1e-3, event)]
    while times[-1] < end:
        age = min((times[-1] - event for event in events if event <= times[-1]), default=math.inf)
        due = times[-1] + max(_SHORTEST_FRAME, _FRAME_GROWTH * age)
        times.append(min(end, due, *(stop for stop in stops if stop > times[-1])))
    return times


class Agar:
    """A plate and the plugs on it, in cells (layers, x, y). Without plugs nothing varies with depth: one layer does."""

    def __init__(self, settings: Settings) -> None:
        sources, centre, radius = sources_of(settings), plate_centre(settings), settings.plate_diameter / 2
        self.plugs = [each for each in sources if each.is_plug]
        self.cell = settings.solver_cell or (_CELL_FOR_PLUGS if self.plugs else _CELL_FOR_DROPS)
        self._layers = max(2, round(settings.thickness_mm / _LAYER)) if self.plugs else 1
        self._layer, self._diffusivity = settings.thickness_mm / self._layers, settings.diffusivity
        usual = 0.0 if settings.sources else _ASSAY_BACKGROUND
        self._background = usual if settings.background is None else settings.background
        side = 2 * math.ceil(radius / self.cell) + 2
        shape = (self._layers + max(map(self._plug_layers, self.plugs), default=0), side, side)
        if math.prod(shape) > _MAX_CELLS or radius < 5 * self.cell:
            raise UsageError(
                f"The diffusion solver would have {math.prod(shape):,} cells, {side - 2:,} across the plate. It takes "
                f"from 10 across to {_MAX_CELLS:,} in all. Check plate_diameter, or set solver_cell ({self.cell:g} mm)."
            )
        for each in sources:
            if math.dist((each.x, each.y), centre) + each.radius > radius:
                raise UsageError(
                    f"The source at ({each.x:g}, {each.y:g}) is not within the plate of {2 * radius:g} mm round "
                    f"({centre[0]:g}, {centre[1]:g}). Check it, or set plate_center and plate_diameter."
                )
        self.corner = (centre[0] - side / 2 * self.cell, centre[1] - side / 2 * self.cell)
        offsets = (np.arange(side) + 0.5) * self.cell
        self._x, self._y = self.corner[0] + offsets[:, None], self.corner[1] + offsets
        self.is_plate = np.hypot(self._x - centre[0], self._y - centre[1]) <= radius
        self._nearest_inside = tuple(ndimage.distance_transform_edt(~self.is_plate, None, False, True))
        self._is_agar, self._excess = np.zeros(shape, bool), np.zeros(shape)  # the excess over the background
        self._is_agar[: self._layers] = self.is_plate
        self._rates = self._diffusivity / np.array([self._layer, self.cell, self.cell]) ** 2 * (np.array(shape) > 1)
        self._operator: sparse.csr_array | None = None

    def check_cost(self, durations: np.ndarray, frame_count: int) -> None:
        updates = sum(map(self._term_count, durations)) * int(self._is_agar.sum())
        if updates > _MAX_CELL_UPDATES or frame_count * self.is_plate.size > MAX_FIELD_VALUES:
            raise UsageError(
                f"Diffusion over {durations.sum():,.0f} s in cells of {self.cell:g} mm is too large a task. Set a "
                "larger solver_cell, and check the sources' times and DiffusionConst, which is in cm²/s."
            )

    def put_on(self, source: ChemicalSource) -> None:
        if source.concentration is None:
            shares = self._footprint(source)
            volume = self.cell**2 * self._layer * self._layers
            self._excess[: self._layers] += shares * (source.amount or 0) * MM_PER_MICROMOLE_IN_MM3 / volume
        else:
            cells = self._plug_cells(source)
            self._is_agar[cells], self._excess[cells] = True, source.concentration - self._background
            self._operator = None

    def lift(self, plug: ChemicalSource) -> None:
        self._is_agar[self._plug_cells(plug)], self._operator = False, None

    def advance(self, seconds: float) -> None:
        if seconds <= 0:
            return
        if self._operator is None:
            self._operator = _scaled_operator(self._is_agar, self._rates)
        weights = special.ive(np.arange(self._term_count(seconds)), 2 * self._rates.sum() * seconds)
        previous = self._excess[self._is_agar]
        term, total = self._operator @ previous, weights[0] * previous
        for weight in weights[1:]:
            total += 2 * weight * term
            previous, term = term, 2 * (self._operator @ term) - previous
        self._excess[self._is_agar] = total

    def surface(self) -> np.ndarray:
        """The top layer. Beyond the wall it repeats the nearest agar, so that the wall is no cliff."""
        excess = self._excess[self._layers - 1][self._nearest_inside]
        return self._background + np.where(np.abs(excess) > _ROUNDING_NOISE * np.abs(excess).max(), excess, 0)

    def amount(self) -> float:
        """The µmol in the plate and its plugs."""
        total = (self._excess[self._is_agar] + self._background).sum()
        return float(total * self.cell**2 * self._layer / MM_PER_MICROMOLE_IN_MM3)

    def _term_count(self, seconds: float) -> int:
        """Enough for the weights that are left out to sum to under 1e-14."""
        return math.ceil(8 * math.sqrt(2 * self._rates.sum() * seconds)) + 9

    def _footprint(self, source: ChemicalSource) -> np.ndarray:
        """Each cell's share of a source. One that is smaller than a cell is spread so as to keep its centre."""
        dx, dy = np.abs(self._x - source.x) / self.cell, np.abs(self._y - source.y) / self.cell
        if source.radius > self.cell:
            weights = np.clip(source.radius / self.cell - np.hypot(dx, dy) + 0.5, 0, 1) * self.is_plate
        else:
            weights = np.maximum(1 - dx, 0) * np.maximum(1 - dy, 0) * self.is_plate
        return weights / weights.sum()

    def _plug_layers(self, plug: ChemicalSource) -> int:
        return max(1, round(plug.height / self._layer))

    def _plug_cells(self, plug: ChemicalSource) -> tuple[slice, np.ndarray]:
        shares = self._footprint(plug)
        return slice(self._layers, self._layers + self._plug_layers(plug)), shares >= shares.max() / 2


def _scaled_operator(is_agar: np.ndarray, rates: np.ndarray) -> sparse.csr_array:
    """The exchange between the agar's cells, mapped so that its eigenvalues lie in [−1, 1], with 1 for no change."""
    numbers = (np.cumsum(is_agar, dtype=np.int32) - 1).reshape(is_agar.shape)
    count = int(is_agar.sum())
    links = sparse.csr_array((count, count))
    for axis, rate in enumerate(rates):
        along, is_open = np.moveaxis(numbers, axis, 0), np.moveaxis(is_agar, axis, 0)
        is_face = is_open[:-1] & is_open[1:]
        shares = np.full(int(is_face.sum()), rate / (2 * rates.sum()))
        links += sparse.csr_array((shares, (along[:-1][is_face], along[1:][is_face])), (count, count))
    links += links.T
    return sparse.csr_array(links + sparse.diags_array(1 - links.sum(axis=1)))
