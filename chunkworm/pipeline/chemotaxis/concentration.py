"""Choosing the concentration model."""

from collections.abc import Sequence

from chunkworm.chemotaxis.diffusion import solve
from chunkworm.chemotaxis.fields import Field, TwelvePointField
from chunkworm.chemotaxis.settings import Settings
from chunkworm.errors import UsageError
from chunkworm.formats.chemotaxis.field_files import read_field
from chunkworm.formats.chemotaxis.plate import Plate
from chunkworm.pipeline.progress import Reporter


def choose_model(settings: Settings, plates: Sequence[Plate]) -> str:
    """The model that the parameters name or imply. Failing that, tables that all have C, dCdX and dCdY bring theirs."""
    lacking = [plate for plate in plates if len(plate.tracks.values) == 3]
    model = settings.model or ("none" if lacking else "input")
    if model == "input" and lacking:
        raise UsageError(
            f'"concentration": "input" needs a table with the columns C, dCdX and dCdY that is aligned already, and '
            f"{lacking[0].path} is none. Choose another model."
        )
    if model == "none" and settings.gradient == "numerical":
        raise UsageError(
            'The numerical gradient needs a concentration model. Set "concentration" to "plug" or "12point", or give '
            '"sources". Or set "gradient" to "geometrical", to take bearings towards the peak.'
        )
    return model


def make_field(model: str, settings: Settings, start: float, end: float, reporter: Reporter) -> Field | None:
    if model in ("none", "input"):
        return None
    if model == "12point":
        return TwelvePointField(settings)
    if not settings.is_solved:
        return read_field(settings)
    reporter.note(
        f"Solving the diffusion from {'the sources' if settings.sources else 'the two plugs of the salt assay'}."
    )
    return solve(settings, start, end)
