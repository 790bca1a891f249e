"""Every parameter of the chemotaxis analysis, once. Those that track_analyzer has keep its names and defaults."""

import itertools
import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from chunkworm.assays.chemotaxis.tracks import FARTHEST_MM, LATEST_SECOND

MAX_BINS = 1000
_MM_PER_CM = 10
_FIELD_KEYS = ("concentration", "sources", "concentration_dir")
_PLUG_DIAMETER, _PLUG_HEIGHT = 15.0, 5.0


def _whole_bins(bins: tuple[float, float, float]) -> tuple[float, float, float]:
    low, high, width = bins
    count = (high - low) / width if width > 0 else 0
    if not 0.5 < count <= MAX_BINS or abs(count - round(count)) > 1e-6:
        raise ValueError(f"should be [from, to, width], where the width divides the range into 1 to {MAX_BINS} bins")
    return bins


Bins = Annotated[tuple[float, float, float], AfterValidator(_whole_bins)]
Place = Annotated[float, Field(ge=-FARTHEST_MM, le=FARTHEST_MM)]
Moment = Annotated[float, Field(ge=-LATEST_SECOND, le=LATEST_SECOND)]
Size = Annotated[float, Field(ge=1e-6, le=1e6)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Marks = tuple[tuple[Place, Place], ...]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        """Forgive the letter case of choices, and bins as from:to:width, but not true or false for a number."""
        field = cls.model_fields[str(info.field_name)]
        if isinstance(value, bool) and field.annotation not in (bool, bool | None):
            raise ValueError("cannot be true or false")
        if isinstance(value, str) and "Literal" in str(field.annotation):
            return value.strip().lower()
        if isinstance(value, str) and isinstance(field.default, tuple) and str(info.field_name).endswith("_bins"):
            return value.split(":")
        if isinstance(value, str) and info.field_name == "mark_names":
            return [name.strip() for name in value.split(",")]
        return value


class ChemicalSource(_Model):
    """A drop that holds `amount` µmol, or a plug of agar at `concentration` mM that lies on the plate until `until`.

    `time` is when it is put on, in seconds on the tracks' clock, and so negative before the recording.
    """

    x: Place
    y: Place
    time: Moment
    amount: Amount | None = None
    concentration: Amount | None = None
    diameter: Amount | None = None
    height: Size = _PLUG_HEIGHT
    until: Moment = 0

    @model_validator(mode="after")
    def _drop_or_plug(self) -> Self:
        if (self.amount is None) == (self.concentration is None):
            raise ValueError("needs either an amount (a drop, in µmol) or a concentration (a plug, in mM)")
        if self.is_plug and self.until <= self.time:
            raise ValueError("needs an `until` later than its `time`")
        return self

    @property
    def is_plug(self) -> bool:
        return self.concentration is not None

    @property
    def radius(self) -> float:
        return (self.diameter or (_PLUG_DIAMETER if self.is_plug else 0)) / 2


class Settings(_Model):
    """`docs/chemotaxis.md` gives each parameter's unit and meaning."""

    files: tuple[str, ...] = ()
    interval: Annotated[float, Field(ge=0.01, le=3600)] = 1
    max_gap: Size = 5
    microns_per_pixel: Size | None = None
    expected_fps: Size | None = None

    plate_format: Literal["kunitomo", "center-peak", "2odornew", "2spot", "12point", "1point", "marked", "none"] = (
        "kunitomo"
    )
    mark_points: Marks | dict[str, Marks] = ()
    mark_pixels: Marks | dict[str, Marks] = ()
    mark_file: str | None = None
    mark_regions: str | None = None
    mark_names: tuple[str, ...] = ()
    mark_left_to_right: bool = True
    aligned: bool | None = None
    peakX: Place | None = None
    peakY: Place | None = None
    odor_direction: Literal["closer", "midline"] = "closer"
    left_low: bool = True

    gauge: Size = 0.3
    gauge2: Size = 1
    gauge22: Size | None = None
    gauge3: Size = 0.1
    pirangle: Annotated[float, Field(gt=0, le=180)] = 80
    Tcrit: Amount = 3.18
    gradient: Literal["numerical", "geometrical"] = "numerical"

    concentration: Literal["12point", "plug", "sources", "input", "none"] | None = None
    C0: Amount = 0.2
    plate_thickness: Annotated[float, Field(ge=0.001, le=10)] = 0.18
    DiffusionConst: Annotated[float, Field(ge=1e-12, le=1)] = 1.5e-5
    concentration_dir: str | None = None
    timestart: Annotated[int, Field(ge=0)] = 12960
    timestep: Annotated[int, Field(ge=1)] = 12
    z: Annotated[int, Field(ge=0)] = 9
    time_n: Annotated[int, Field(ge=0, le=10_000)] = 60
    simulator_unit: Size = 0.2
    sources: Annotated[tuple[ChemicalSource, ...], Field(max_length=200)] = ()
    background: Amount | None = None
    plate_diameter: Size = 85
    plate_center: tuple[Place, Place] | None = None
    solver_cell: Size | None = None

    maxdist: Size = 60
    time_bins: Annotated[int, Field(ge=1, le=MAX_BINS)] = 12
    dist_bins: Annotated[int, Field(ge=1, le=20)] = 4
    weathervane_bins: Bins = (-2.5, 2.5, 0.5)
    pirouette_bins: Bins = (-0.045, 0.045, 0.01)
    probability_bins: Bins = (-0.1, 0.1, 0.02)
    curving_bins: Bins = (-3, 3, 0.5)
    bearing_bins: Bins = (-180, 180, 30)
    Cmin: float | None = None
    Cmax: float | None = None
    Tmin: float | None = None
    Tmax: float | None = None

    # track_analyzer's files have these. A file's layout is told from its content, and the others change no result.
    datatype: str = "multi"
    MinMove: float = 1
    source: str = "salt"

    @model_validator(mode="before")
    @classmethod
    def _towards_marks(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Marked sources need no concentration. Without one, bearings are towards them."""
        has_field = any(values.get(name) not in (None, "none", (), []) for name in _FIELD_KEYS)
        is_marked = str(values.get("plate_format")).strip().lower() == "marked"
        return {"gradient": "geometrical"} | values if is_marked and not has_field else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.plate_format == "1point" and None in (self.peakX, self.peakY):
            raise ValueError("plate_format 1point needs the peak's position. Add peakX and peakY, in mm")
        if self.plate_format == "marked" and self.model in ("plug", "12point"):
            raise ValueError(
                f'the concentration "{self.model}" has a fixed geometry. For marked plates, list the sources'
            )
        if (self.model == "sources") != bool(self.sources):
            raise ValueError('sources and "concentration": "sources" go together. Give both, or neither')
        if sum(map(bool, (self.mark_points, self.mark_pixels, self.mark_file, self.mark_regions))) > 1:
            raise ValueError(
                "mark_points, mark_pixels, mark_file and mark_regions each give the marks. Keep one of them"
            )
        for name, low, high in (("C", self.Cmin, self.Cmax), ("T", self.Tmin, self.Tmax)):
            if low is not None and high is not None and low > high:
                raise ValueError(f"{name}min is above {name}max, which leaves no points. Swap them")
        for one, other in itertools.combinations([each for each in self.sources if each.is_plug], 2):
            is_near = math.dist((one.x, one.y), (other.x, other.y)) < one.radius + other.radius
            if is_near and max(one.time, other.time) < min(one.until, other.until):
                raise ValueError(f"The plug at ({one.x:g}, {one.y:g}) overlaps another. Check their x, y and diameter")
        return self

    @property
    def model(self) -> str | None:
        """The concentration model that is named or implied."""
        return self.concentration or ("sources" if self.sources else "plug" if self.concentration_dir else None)

    @property
    def is_solved(self) -> bool:
        """Whether the field comes from our own diffusion solver."""
        return self.model == "sources" or (self.model == "plug" and not self.concentration_dir)

    @property
    def half_window(self) -> float:
        """The path on each side of a point over which its TurnRate is taken."""
        return self.gauge22 or self.gauge2 / 2

    @property
    def thickness_mm(self) -> float:
        return self.plate_thickness * _MM_PER_CM

    @property
    def diffusivity(self) -> float:
        """In mm²/s."""
        return self.DiffusionConst * _MM_PER_CM**2
