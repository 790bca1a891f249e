"""Rendered plates of crawling worms whose centre lines are known, for the demo, tests and benchmarks.

>>> plate = Plate(frame_shape=(240, 320), frame_count=10, worm_count=2)
>>> truth = simulate(plate)
>>> truth.skeleton.shape
(10, 2, 49, 2)
>>> next(render(plate, truth.skeleton, truth.width)).shape
(240, 320)
"""

from chunkworm.simulate.body import arc_line, body_widths
from chunkworm.simulate.encode import write_plate, write_video
from chunkworm.simulate.plate import Plate, Truth
from chunkworm.simulate.render import render
from chunkworm.simulate.worms import simulate

__all__ = ["Plate", "Truth", "arc_line", "body_widths", "render", "simulate", "write_plate", "write_video"]
