"""Every threshold of the assays, once. Lengths are in body lengths, so that they need no scale."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import nearest_name_hint

Positive = Annotated[float, Field(gt=0, le=1e7)]
Amount = Annotated[float, Field(ge=0, le=1e7)]
Brief = Annotated[float, Field(gt=0, le=60)]


class Thresholds(BaseModel):
    """The manual's page on each assay gives their meanings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    bin_s: Annotated[float, Field(ge=0.1, le=1e7)] = 60
    max_gap_s: Annotated[float, Field(ge=0, le=60)] = 0.5

    speed_window_s: Brief = 0.4
    pause_speed: Positive = 0.03
    shortest_pause_s: Amount = 0.5
    shortest_run: Amount = 0.05
    curled_span: Annotated[float, Field(gt=0, lt=1)] = 0.45
    omega_reach: Positive = 0.15
    omega_degrees: Annotated[float, Field(ge=0, le=180)] = 135
    touch_reach: Positive = 0.1
    shortest_coil_s: Amount = 0.2

    stimulus_kind: Literal["any", "light", "tap"] = "any"
    light_step: Positive = 1
    longest_pulse_s: Positive = 900
    train_gap_s: Amount = 1
    tap_pixels: Positive = 0.5
    response_s: Annotated[float, Field(gt=0, le=3600)] = 3
    before_s: Annotated[float, Field(ge=0, le=3600)] = 5
    after_s: Annotated[float, Field(gt=0, le=3600)] = 10

    choice: str = ""
    shortest_visit_s: Amount = 1
    keeps_stopped: bool = True
    clump_area: Annotated[float, Field(gt=1, le=1e7)] = 1.6

    state_bin_s: Annotated[float, Field(ge=2, le=3600)] = 10
    roaming_slope: Positive | Literal["fit"] = 0.0015
    roaming_speed: Amount = 0.04
    quiet_speed: Amount = 0.01
    quiet_bending: Amount = 8
    shortest_quiet_s: Amount = 5

    neighbour_radius: Annotated[float, Field(gt=0, le=100)] = 2
    contact_distance: Annotated[float, Field(gt=0, le=2)] = 0.1
    clump_worms: Annotated[int, Field(ge=2)] = 2


def checked_thresholds(values: Mapping[str, Any]) -> Thresholds:
    values = {name.strip().lower(): value for name, value in values.items()}
    try:
        return Thresholds(**values)
    except ValidationError as error:
        fault = error.errors()[0]
    name = str(fault["loc"][0])
    if name not in Thresholds.model_fields:
        raise UsageError(
            f"The assays have no threshold {name!r:.60}. {nearest_name_hint(name, Thresholds.model_fields)}"
        )
    rule = fault["msg"].removeprefix("Input ").split(", unable to")[0]
    raise UsageError(f"The threshold {name} is {values[name]!r:.60} but {rule}.")
