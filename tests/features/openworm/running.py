"""Running the OpenWorm steps."""

import tempfile
from pathlib import Path

from chunkworm.features.openworm.stages.stage import write_openworm_features
from chunkworm.features.tierpsy.stages.stage import PARTITION_ROWS

from chunkworm.core.params import Params
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from tests.support import read_arrays


def make_openworm(source, output=None, *, manual=False, runner=None, rows=PARTITION_ROWS, store=None, **params):
    output = output or source.with_name(source.name.replace("_skeletons", "_feat_manual" if manual else "_features"))
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        arguments = Params(**params), runner or Runner(), WorkStore(store or Path(folder)), None
        write_openworm_features(source, output, *arguments, manual=manual, partition_rows=rows)
    return output


def openworm_of(source, **options):
    return read_arrays(make_openworm(source, **options))
