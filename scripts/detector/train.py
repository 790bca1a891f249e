"""Train the detector's network on rendered scenes alone. It needs torch and onnx, which chunkworm itself does not.

    python -m scripts.detector.train [--start WEIGHTS.onnx]

New weights change the results of every run that uses the detector, so ship them only in a release that says so.
"""

import argparse
import collections
import copy
import itertools
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from chunkworm.tracking.detection import network
from chunkworm.tracking.detection.network import BODY, CHANNELS, INPUTS, ORIENTATIONS, TIP, WIDTH, network_input
from scripts.detector.scenes import render_scene

STEPS, BATCH = 30_000, 8
_FRESH = 2  # scenes in each batch; the others are earlier ones, turned and mirrored
_FIRST_SCENES, _KEPT_SCENES = 300, 5000
_TOLD = 0.6  # the share of scenes that come with a rough contrast of their faintest worm
Scene = tuple[np.ndarray, np.ndarray, np.ndarray, float]


def _layer(before: int, after: int, size: int = 3, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(before, after, size, stride, (size - 1) // 2 * dilation, dilation)
    nn.init.kaiming_normal_(convolution.weight)
    return nn.Sequential(convolution, nn.ReLU(inplace=True))


class UNet(nn.Module):
    """It works at half the resolution or less. Each channel comes out as four, one for each pixel of a square."""

    def __init__(self, fine: int = 32, middle: int = 48, coarse: int = 64) -> None:
        super().__init__()
        self.halved = nn.Sequential(_layer(INPUTS, 24, 6, 2), _layer(24, fine))
        self.quartered = nn.Sequential(_layer(fine, middle, 3, 2), _layer(middle, middle))
        self.eighth = _layer(middle, coarse, 3, 2)
        self.context = nn.ModuleList(_layer(coarse, coarse, dilation=each) for each in (1, 2, 1, 3, 1))
        self.narrowed = nn.ModuleList([nn.Conv2d(coarse, middle, 1), nn.Conv2d(middle, fine, 1)])
        self.merged = nn.ModuleList([_layer(middle, middle), _layer(fine, fine)])
        self.refined = _layer(middle, middle)
        self.head = nn.Sequential(_layer(fine, middle, 1), nn.Conv2d(middle, 4 * CHANNELS, 1))
        nn.init.constant_(self.head[1].bias[: 4 * WIDTH], -4)

    def forward(self, images: Tensor) -> Tensor:
        halved = self.halved(images)
        quartered = self.quartered(halved)
        features = self.eighth(quartered)
        for layer in self.context:
            features = features + layer(features)
        features = self._raised(0, features, quartered)
        return self.head(self._raised(1, features + self.refined(features), halved))

    def _raised(self, level: int, features: Tensor, skipped: Tensor) -> Tensor:
        return self.merged[level](skipped + functional.interpolate(self.narrowed[level](features), scale_factor=2.0))


def _loss(output: Tensor, maps: Tensor, counts: Tensor) -> Tensor:
    output = functional.pixel_shuffle(output, 2)
    errors = functional.binary_cross_entropy_with_logits(output[:, :WIDTH], maps[:, :WIDTH], reduction="none")
    on_line = maps[:, :ORIENTATIONS].amax(dim=1) ** 2
    widths = on_line * (output[:, WIDTH] - maps[:, WIDTH]).abs()
    return (counts * (errors[:, :ORIENTATIONS].sum(dim=1) + 4 * errors[:, TIP] + errors[:, BODY] / 2 + widths)).mean()


def _scene(seed: int) -> Scene:
    image, maps, counts, faintest = render_scene(seed)
    return image, maps.astype(np.float16), counts > 0, faintest


def _turned(random: np.random.Generator, scene: Scene) -> tuple[np.ndarray, ...]:
    image, maps, counts, faintest = scene
    faintest *= np.exp(random.uniform(-0.6, 0.25)) * (random.random() < _TOLD)
    bins = np.arange(ORIENTATIONS)
    for axis in (-1, -2):
        if random.random() < 0.5:
            image, maps, counts = (np.flip(each, axis) for each in (image, maps, counts))
            bins = bins[-np.arange(ORIENTATIONS)]
    if random.random() < 0.5:
        image, maps, counts = (each.swapaxes(-1, -2) for each in (image, maps, counts))
        bins = bins[ORIENTATIONS // 2 - np.arange(ORIENTATIONS)]
    return network_input(np.ascontiguousarray(image), float(faintest)), maps[[*bins, TIP, BODY, WIDTH]], counts


def _orthogonalised(step: Tensor) -> Tensor:
    """Muon's update (Jordan et al. 2024), which on so short a schedule learns more than Adam's."""
    matrix = step.reshape(len(step), -1) / (step.norm() + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix.reshape(step.shape)


def export(model: UNet, path: Path) -> None:
    axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in ("image", "maps")}
    names = {"input_names": ["image"], "output_names": ["maps"], "dynamic_axes": axes}
    finished = nn.Sequential(copy.deepcopy(model), nn.Sigmoid()).eval()
    torch.onnx.export(finished, (torch.zeros(1, INPUTS, 64, 64),), path, dynamo=False, **names)


def load(model: UNet, path: Path) -> None:
    stored = {
        each.name.removeprefix("0."): onnx.numpy_helper.to_array(each) for each in onnx.load(path).graph.initializer
    }
    model.load_state_dict({name: torch.tensor(values) for name, values in stored.items()})


def train(steps: int, seed: int, rate: float, start: Path | None, path: Path, is_rough: bool) -> None:
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(0)
    random, model = np.random.default_rng(seed), UNet().to(memory_format=torch.channels_last)
    if start:
        load(model, start)
    average = torch.optim.swa_utils.AveragedModel(model, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.995))
    hidden = [each for each in model.parameters() if each.ndim == 4 and each is not model.head[1].weight]
    adam = torch.optim.Adam([each for each in model.parameters() if not any(each is other for other in hidden)])
    momenta, losses, seeds = [torch.zeros_like(each) for each in hidden], [], itertools.count(seed << 32)
    scenes = collections.deque(map(_scene, itertools.islice(seeds, _FIRST_SCENES)), _KEPT_SCENES)
    for step in range(steps):
        scenes.extend(map(_scene, itertools.islice(seeds, _FRESH)))
        chosen = [*range(-_FRESH, 0), *random.integers(len(scenes), size=BATCH - _FRESH)]
        batch = zip(*(_turned(random, scenes[index]) for index in chosen), strict=True)
        images, maps, counts = (torch.from_numpy(np.stack(each)).float() for each in batch)
        with torch.autocast("cpu", enabled=is_rough):
            output = model(images.contiguous(memory_format=torch.channels_last))
        loss = _loss(output.float(), maps, counts)
        model.zero_grad()
        loss.backward()
        pace = rate * min((step + 1) / 100, 1, 1.5 * (1 - step / steps))
        adam.param_groups[0]["lr"] = 0.3 * pace
        adam.step()
        with torch.no_grad():
            for weight, momentum in zip(hidden, momenta, strict=True):
                momentum.lerp_(weight.grad, 0.08)
                weight -= pace * (_orthogonalised(weight.grad.lerp(momentum, 0.92)) + 0.02 * weight)
        average.update_parameters(model)
        losses.append(loss.item())
        if (step + 1) % 250 == 0 or step + 1 == steps:
            print(f"step {step + 1}: loss {np.mean(losses[-250:]):.4f}", flush=True)
            export(average.module, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rate", type=float, default=0.006, help="the highest learning rate")
    parser.add_argument("--start", type=Path, help="weights to carry on from")
    parser.add_argument("--path", type=Path, default=Path(network.__file__).with_name(network.WEIGHTS))
    parser.add_argument("--bfloat16", dest="is_rough", action="store_true", help="faster, on processors that have it")
    train(**vars(parser.parse_args()))
