"""Running the OpenWorm steps."""

from chunkworm.features.openworm.stages.output import MANUAL, OPENWORM
from tests.features.tierpsy.running import write_stage
from tests.support import read_arrays


def make_openworm(source, output=None, *, manual=False, runner=None, rows=None, store=None, **params):
    output = output or source.with_name(source.name.replace("_skeletons", "_feat_manual" if manual else "_features"))
    return write_stage(MANUAL if manual else OPENWORM, source, output, params, runner, rows, store)


def openworm_of(source, **options):
    return read_arrays(make_openworm(source, **options))
