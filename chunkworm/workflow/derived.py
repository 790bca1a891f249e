"""The files that are made from a finished skeletons file: both sets of features, and WCON."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from chunkworm.core.params import Params
from chunkworm.core.steps import TIERPSY_FEATURES
from chunkworm.formats.names import FEATURES_SUFFIX, MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX, WCON_SUFFIX
from chunkworm.workflow.paths import Outputs


@dataclass(frozen=True)
class Derived:
    """One kind of file, and the steps that make it."""

    description: str
    suffix: str
    steps: tuple[str, ...]

    def path(self, outputs: Outputs) -> Path:
        return outputs.result(self.suffix)


FEATURES = Derived("features", FEATURES_SUFFIX, TIERPSY_FEATURES)
OPENWORM = Derived("OpenWorm features", OPENWORM_SUFFIX, ("FEAT_CREATE",))
MANUAL = Derived("features of the edited tracks", MANUAL_FEATURES_SUFFIX, ("FEAT_MANUAL_CREATE",))
WCON = Derived("WCON", WCON_SUFFIX, ("WCON_EXPORT",))
FEATURE_FILES = (FEATURES, OPENWORM, MANUAL)
DERIVED = (*FEATURE_FILES, WCON)


def made_by(steps: Iterable[str]) -> tuple[Derived, ...]:
    """The files that these steps write, in the order of their writing."""
    asked = set(steps)
    return tuple(kind for kind in DERIVED if asked.intersection(kind.steps))


def origin_of(
    kind: Derived, skeletons_file: Path, outputs: Outputs, params: Params, is_there: Callable[[Path], bool]
) -> Path:
    """The file that `kind` is made from. For WCON that is the analysis's own feature file, if it has one."""
    if kind is not WCON:
        return skeletons_file
    own = made_by(params.steps)
    is_only_export = params.steps == WCON.steps
    paths = [each.path(outputs) for each in (OPENWORM, FEATURES, MANUAL) if each in own or is_only_export]
    return next(filter(is_there, paths), skeletons_file)
