"""The steps from result files to WCON, and from WCON to a skeletons file."""

from chunkworm.pipeline.wcon.exporting import export_wcon

__all__ = ["export_wcon"]
