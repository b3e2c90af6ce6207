"""Train the regional network: `python training/train_regional.py FOLDER WEIGHTS.npz`. It needs torch.

FOLDER holds NetCDF files of daily `discharge`, `rain` and `temperature` over `time` and `gauge`, with an `area` in km2.
Two gauges in nine are held out, and the loss on them is printed as the training goes.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from rivers import River, Run, draw_run, read_rivers
from torch import Tensor, nn

LEVELS = (0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995)
LEVEL_WEIGHTS = (2, 1.5, 1, 1, 1.5, 1, 1, 1.5, 2)
TRAITS, INPUTS, EMBEDDED, HEAD = 24, 12, 20, 64
BATCH, DAYS, PIECES, LANES = 48, 160, 20, 480
"""A step learns from the next DAYS of BATCH runs. LANES runs of PIECES such stretches are under way at a time."""
JUDGED_ELSEWHERE = ("02064000", "09107000", "11266500", "01628500", "01631000", "07067000", "07068000", "3007", "3008")
"""Gauges on which the manual measures hydroqr."""

State = tuple[Tensor, Tensor]


class Network(nn.Module):
    """The twin of `hydroqr._hydrology.regional.network.RegionalNetwork`."""

    def __init__(self, cells: int) -> None:
        super().__init__()
        self.traits, self.embedding = nn.Linear(TRAITS, HEAD), nn.Linear(HEAD, EMBEDDED)
        self.lstm = nn.LSTM(INPUTS + EMBEDDED, cells)
        self.head, self.output = nn.Linear(cells, HEAD), nn.Linear(HEAD, len(LEVELS) + 3)
        with torch.no_grad():
            # Cells start with memories of between two days and a year (Tallec and Ollivier 2018).
            keeping = torch.linspace(0, 1, cells) ** 2 * np.log(365)
            self.lstm.bias_ih_l0[:cells], self.lstm.bias_ih_l0[cells : 2 * cells] = -keeping, keeping
            self.lstm.weight_ih_l0[:, :INPUTS] *= 4

    def forward(self, run: Run, state: State, rough: bool = False) -> tuple[Tensor, State]:
        """(quantile, day, run) levels. ``rough`` works in bfloat16, which is faster."""
        traits = self.embedding(self.traits(run.traits).tanh()).expand(len(run.inputs), -1, -1)
        with torch.autocast("cpu", torch.bfloat16, enabled=rough):
            hidden, (last, cells) = self.lstm(torch.cat([run.inputs, traits], dim=-1), state)
            raw = self.output(self.head(hidden).relu()).float().movedim(-1, 0).contiguous()
        share, shift, rise, width = raw[:4]
        median = share * run.latest + shift + rise.clamp(max=8).exp() - 1
        steps = nn.functional.softplus(raw[4:]) * width.clamp(max=8).exp() / 2
        below, above = steps.chunk(2)
        changes = torch.cat([median - below.cumsum(0).flip(0), median[None], median + above.cumsum(0)])
        return run.latest + run.scale * changes, (last.detach().float(), cells.detach().float())


def pinball(levels: Tensor, run: Run) -> Tensor:
    """The loss on the flow to the power of 3/4, which is between what low flows and floods would ask for."""
    error = run.observed**1.5 - levels * (levels.abs() + 1e-4).sqrt()
    quantiles, weights = torch.tensor([LEVELS, LEVEL_WEIGHTS])[:, :, None, None]
    return (error * ((quantiles - (error < 0).float()) * weights * run.weights)).mean()


def stacked(runs: Sequence[Run], starts: Sequence[int], days: int) -> Run:
    traits, scales, *series = zip(*runs, strict=True)
    parts = (
        np.stack([each[at : at + days] for each, at in zip(field, starts, strict=True)], axis=1) for field in series
    )
    return Run(*map(torch.from_numpy, (np.stack(traits), np.stack(scales), *parts)))


def held_out_losses(network: Network, runs: Sequence[Run]) -> str:
    losses = {}
    for name, gauged in ("gauged", 1), ("ungauged", 0):
        chosen = [run for run in runs if run.traits[-1] == gauged]
        batch = stacked(chosen, [0] * len(chosen), len(chosen[0].inputs))
        with torch.no_grad():
            levels, _ = network(batch, tuple(torch.zeros(2, 1, len(chosen), network.lstm.hidden_size)))
        losses[name] = float(pinball(levels, batch))
    return ", ".join(f"{name} {loss:.4f}" for name, loss in losses.items())


def save(network: Network, path: Path) -> None:
    weights = {name: value.numpy() for name, value in network.state_dict().items()}
    np.savez_compressed(path, levels=LEVELS, **weights)


def train(rivers: Sequence[River], path: Path, steps: int, cells: int, seed: int) -> None:
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), Network(cells)
    taught = [river for river in rivers if not river.held_out]
    held_out = [
        draw_run(river, 1100, np.random.default_rng(i)) for i, river in enumerate(2 * [r for r in rivers if r.held_out])
    ]
    print(f"{len(taught)} records to learn from, and {len(rivers) - len(taught)} held out", flush=True)

    matrices = [network.lstm.weight_hh_l0, network.lstm.weight_ih_l0, network.head.weight]
    others = [weight for weight in network.parameters() if all(weight is not matrix for matrix in matrices)]
    optimizers = [
        torch.optim.Muon(matrices, lr=0.003, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, lr=0.003, betas=(0.9, 0.98), weight_decay=0.01),
    ]
    schedules = [torch.optim.lr_scheduler.LambdaLR(o, lambda k: min((k + 1) / 50, 1 - k / steps)) for o in optimizers]

    def fresh(pieces: int) -> Run:
        return draw_run(taught[rng.integers(len(taught))], pieces * DAYS, rng)

    # A run hands its state on from one stretch to the next, so no day is spent on warming up.
    runs, done, states = (
        [fresh(2 + lane % PIECES) for lane in range(LANES)],
        np.zeros(LANES, int),
        torch.zeros(2, 1, LANES, cells),
    )
    for step in range(1, steps + 1):
        lanes = rng.choice(LANES, BATCH, replace=False)
        batch = stacked([runs[lane] for lane in lanes], done[lanes], DAYS)
        levels, state = network(batch, tuple(states[:, :, lanes]), rough=step < 0.94 * steps)
        network.zero_grad()
        pinball(levels, batch).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.3, error_if_nonfinite=True)
        for part in *optimizers, *schedules:
            part.step()
        states[:, :, lanes] = torch.stack(state)
        done[lanes] += DAYS
        for lane in lanes:
            if done[lane] == len(runs[lane].inputs):
                runs[lane], done[lane], states[:, :, lane] = fresh(PIECES), 0, 0
        if step % 2000 == 0 or step == steps:
            print(f"step {step}, {time.process_time():.0f} s: {held_out_losses(network, held_out)}", flush=True)
            save(network, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--cells", type=int, default=128)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    train(read_rivers(args.folder, JUDGED_ELSEWHERE), args.weights, args.steps, args.cells, args.seed)
